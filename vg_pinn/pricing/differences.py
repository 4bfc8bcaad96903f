"""The reference pricers' higher Greeks, as central differences of their usual ones."""

from collections.abc import Callable

import numpy as np

from vg_pinn.models import Process
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing.greeks import Greek, greeks_of, higher_greeks_of
from vg_pinn.pricing.kernels import Names
from vg_pinn.reference.settling import bumped_parameters

# As shares of a deviation or of a parameter: for Fourier integrals, and for a grid's rough values.
_FINE_STEP, _COARSE_STEP = 1e-3, 0.1


def with_higher_greeks(
    pricer: Callable[[Columns, Names], dict[str, Array]],
    process: Process,
    options: Columns,
    names: Names,
    on_grid: Array,
) -> dict[str, Array]:
    """`pricer` gives the price, first, and any of the usual Greeks."""
    usual = {greek: name for name, greek in greeks_of(process).items()}
    wanted = greeks_of(process) | higher_greeks_of(process)
    # By the input to move, or None: each name, and the usual Greek that it comes from.
    plans: dict[str | None, dict[str, str]] = {}
    for name in names:
        path, in_calendar_time = greek = wanted[name]
        moved = None if greek in usual else min(path, key=lambda input: input != "spot")
        rest = list(path)
        if moved:
            rest.remove(moved)
        plans.setdefault(moved, {})[name] = usual[Greek(tuple(rest), in_calendar_time)]
    values: dict[str, Array] = {}
    for moved, sources in plans.items():
        needed = tuple(dict.fromkeys(("price", *sources.values())))
        if moved is None:
            found = pricer(options, needed)
        else:
            down, up = _sides(process, options, moved, on_grid)
            # In one call, so that two spots share a grid.
            both = {name: np.tile(column, 2) for name, column in options.items()}
            pairs = pricer(both | {moved: np.concatenate([down, up])}, needed)
            found = {k: np.subtract(*v.reshape(2, -1)) / (down - up) for k, v in pairs.items()}
            found = {k: np.where(options["maturity"] > 0, v, 0) for k, v in found.items()}
        values |= {name: found[source] for name, source in sources.items()}
    return {name: values[name] for name in names}


def _sides(process: Process, options: Columns, moved: str, on_grid: Array) -> list[Array]:
    share = np.where(on_grid, _COARSE_STEP, _FINE_STEP)
    if moved != "spot":
        p = {name: options[name] for name in process.parameters}
        return [side[moved] for side in bumped_parameters(process, p, moved, share)[0]]
    deviation = np.clip(np.sqrt(process.total_variance(options["maturity"], options)), 1e-6, 1)
    return [options["spot"] * (1 + side * share * deviation) for side in (-1, 1)]
