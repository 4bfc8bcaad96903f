"""The reference pricers' higher Greeks, as central differences of their usual ones."""

from collections.abc import Callable

import numpy as np

from vg_pinn.methods.settling import bumped_parameters
from vg_pinn.models import Process
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing.greeks import Greek, greeks_of, higher_greeks_of
from vg_pinn.pricing.kernels import Names

# As shares of a deviation or of a parameter: for Fourier integrals, and for a grid's rough values.
_FINE_STEP, _COARSE_STEP = 1e-3, 0.1

Pricing = Callable[[Columns, Names], dict[str, Array]]


def with_higher_greeks(
    pricer: Pricing,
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
            found = _slopes(pricer, needed, process, options, moved, on_grid)
            found = {k: np.where(options["maturity"] > 0, v, 0) for k, v in found.items()}
        values |= {name: found[source] for name, source in sources.items()}
    return {name: values[name] for name in names}


def _slopes(
    pricer: Pricing, names: Names, process: Process, options: Columns, moved: str, on_grid: Array
) -> dict[str, Array]:
    def differences(rows: Columns, down: Array, up: Array) -> dict[str, Array]:
        # In one call, so that two spots share a grid.
        both = {name: np.tile(column, 2) for name, column in rows.items()}
        pairs = pricer(both | {moved: np.concatenate([down, up])}, names)
        return {k: np.subtract(*v.reshape(2, -1)) / (down - up) for k, v in pairs.items()}

    share = np.where(on_grid, _COARSE_STEP, _FINE_STEP)
    slopes = differences(options, *_sides(process, options, moved, share))
    if moved == "spot":
        return slopes
    # A coarse step errs by its square. A shorter one is noisy, so a longer one cancels that.
    down, up = _sides(process, options, moved, 2 * share)
    rows = on_grid & (down < options[moved]) & (options[moved] < up)
    if rows.any():
        for name, wide in differences(select_rows(options, rows), down[rows], up[rows]).items():
            slopes[name][rows] += np.nan_to_num(slopes[name][rows] - wide) / 3
    return slopes


def _sides(process: Process, options: Columns, moved: str, share: Array) -> list[Array]:
    if moved != "spot":
        p = {name: options[name] for name in process.parameters}
        return [side[moved] for side in bumped_parameters(process, p, moved, share)[0]]
    deviation = np.clip(np.sqrt(process.total_variance(options["maturity"], options)), 1e-6, 1)
    return [options["spot"] * (1 + side * share * deviation) for side in (-1, 1)]
