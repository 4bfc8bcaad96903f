"""Runs a formula as a kernel where it can be compiled, and otherwise straight on NumPy.

This is for formulas without weights or derivatives, which NumPy can run as they stand.
"""

import functools
from collections.abc import Callable, Hashable, Sequence

import numpy as np

from vg_pinn.kernel import target
from vg_pinn.kernel.runner import Kernel
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns

# So that NumPy's temporary arrays stay in the cache.
_NUMPY_ROWS = 1024


def evaluate(
    formula: Callable[..., Columns],
    settings: tuple[Hashable, ...],
    groups: Sequence[FloatColumns],
    traceable: bool = True,
) -> dict[str, Floats]:
    """`formula(*settings, *groups)`. Each group names rank-1 columns, seen there as (rows, 1).

    A kernel is built on first use, and kept for that formula, those settings and those names.
    """
    columns = [np.asarray(column, float) for group in groups for column in group.values()]
    rows, names = len(columns[0]), tuple(map(tuple, groups))
    if traceable and (kernel := _kernel(formula, settings, names, target.chosen_name())):
        return kernel(dict(zip(kernel.inputs, columns, strict=True)), rows)[0]
    pieces = []
    with np.errstate(all="ignore"):
        for start in range(0, max(rows, 1), _NUMPY_ROWS):
            piece = np.s_[start : start + _NUMPY_ROWS, None]
            own = ({name: column[piece] for name, column in group.items()} for group in groups)
            pieces.append(formula(*settings, *own))
    return {name: np.vstack([piece[name] for piece in pieces])[:, 0] for name in pieces[0]}


@functools.lru_cache(maxsize=256)
def _kernel(
    formula: Callable[..., Columns],
    settings: tuple[Hashable, ...],
    names: tuple[tuple[str, ...], ...],
    target_name: str,
) -> Kernel | None:
    if target_name == "numpy":
        return None
    inputs = [{name: f"{place}.{name}" for name in group} for place, group in enumerate(names)]

    def ungrouped(columns: Columns) -> Columns:
        return formula(*settings, *({k: columns[v] for k, v in own.items()} for own in inputs))

    kernel = Kernel(ungrouped, [name for own in inputs for name in own.values()])
    return kernel if kernel.is_compiled else None
