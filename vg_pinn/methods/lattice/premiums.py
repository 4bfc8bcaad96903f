"""Ties a price on the grid to the exact European one, where flat rates describe the market.

Early exercise adds a premium that is never negative. And far out of the money the grid's error may
be more than the price. There the grid gives only the premium: its own European has that error too.
"""

import dataclasses

import numpy as np

from vg_pinn.contracts.barrier import Barrier
from vg_pinn.contracts.dates import LISTS
from vg_pinn.methods.base import ERROR, Values
from vg_pinn.methods.fourier.method import european_option_values
from vg_pinn.methods.lattice.batches import Requests, read
from vg_pinn.methods.lattice.levels import Levels
from vg_pinn.methods.lattice.problems import problems_like
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# A price is far out of the money if it is less than this many of its errors.
_FAR_OUT = 10


def tie_to_european(
    options: Options, levels: Levels, values: Values, unit: Floats, allowed: Floats
) -> None:
    """Changes the price and its ERROR, in place."""
    if isinstance(options.contract, Barrier):
        return
    if not (rows := np.flatnonzero(~options.needs_calendar())).size:
        return
    price, error = values["price"], values[ERROR]
    european = european_option_values(options.select(rows), ("price",))["price"]
    is_far = (price[rows] < _FAR_OUT * error[rows]) & (levels.problems.z[rows] > 0)
    if (far := rows[is_far]).size:
        found = european[is_far] + unit[far] * _premiums(options, levels, far)
        wider = error[far] + np.abs(found - price[far])
        is_better = wider <= allowed[far]
        price[far[is_better]], error[far[is_better]] = found[is_better], wider[is_better]
    price[rows] = np.fmax(price[rows], european)


def _premiums(options: Options, levels: Levels, rows: Indices) -> Floats:
    """In the put's units, on the rows' own points and half their steps."""
    both, is_early = np.tile(rows, 2), np.repeat([True, False], len(rows))
    own = options.select(both)
    early = {"american": 0.0, "exercise_dates": 1.0, LISTS["exercise_dates"]: 0.0}
    terms = {k: np.where(is_early, own.terms[k], v) for k, v in early.items() if k in own.terms}
    own = dataclasses.replace(own, terms={**own.terms, **terms})
    problems, every = problems_like(levels.problems, own, both), np.arange(len(both))
    requests = Requests.of(problems, every, levels.space[both], levels.time[both] - 1, every >= 0)
    with_exercise, without = np.split(read(problems, requests, levels.stop)["value"], 2)
    return np.maximum(with_exercise - without, 0)
