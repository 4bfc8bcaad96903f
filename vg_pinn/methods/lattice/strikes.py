"""Saves solving a chain with cash dividends strike by strike.

At a given spot / strike, the price over the strike is mostly smooth in dividend / strike. So where
many strikes want the same grid, a ladder of them is solved, and each row is interpolated from the
five nearest. Their fourth difference tells where it is not smooth, as where exercise begins to pay.
"""

import dataclasses
import functools
import operator
import threading

import numpy as np

from vg_pinn.methods.lanes.routine import BackEnd, routine
from vg_pinn.methods.lattice.batches import Requests, read, work_of
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import PROBED, READING
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.numerics.ops import Array

# A ladder has a rung for this many strikes, but from five rungs to sixteen.
_STRIKES_A_RUNG, _NEAREST, _MOST_RUNGS = 4, 5, 16
# One more reading costs as much as this many points times steps.
_READING_WORK = 200
# The error, as a share of the fourth difference.
_ROUGHNESS = 0.15
_FOURTH = (1.0, -4.0, 6.0, -4.0, 1.0)


def read_chains(
    problems: Problems, requests: Requests, may_blend: Mask, fewest: int, stop: threading.Event
) -> np.ndarray:
    """As `batches.read`. The requests that `may_blend` are interpolated where that is quicker, in
    chains of at least the `fewest` strikes."""
    if len(problems.solves) < fewest or not (rows := may_blend.nonzero()[0]).size:
        return read(problems, requests, stop)
    own = requests.select(rows)
    shared = problems.schedule * len(problems.grids.left) + problems.grid
    solve, firsts = groups([own.key(own.problem)], len(rows))
    chain, some = groups([own.key(shared[own.problem])[firsts]], len(firsts))
    some, strikes, readings = firsts[some], np.bincount(chain), np.bincount(chain[solve])
    rungs = np.minimum(np.maximum(strikes // _STRIKES_A_RUNG, _NEAREST), _MOST_RUNGS)
    work = work_of(problems, own.problem[some], own.space[some], own.time[some])
    rungs *= (strikes >= fewest) & ((strikes - rungs) * work > readings * _NEAREST * _READING_WORK)
    if not rungs.any():
        return read(problems, requests, stop)

    shares = problems.solves["per_strike"][own.problem]
    low, high = np.full(len(some), np.inf), np.zeros(len(some))
    np.minimum.at(low, chain, shares[firsts])
    np.maximum.at(high, chain, shares[firsts])
    gap, first_rung = (high - low) / (rungs - 1), rungs.cumsum() - rungs
    ladder = np.arange(len(some)).repeat(rungs)
    at_rungs = low[ladder] + gap[ladder] * (np.arange(len(ladder)) - first_rung[ladder])
    extended = _with_strikes(problems, own.problem[some][ladder], at_rungs)

    places = rungs[chain[solve]].nonzero()[0]
    chain, blended = chain[solve[places]], rows[places]
    height = (shares[places] - low[chain]) / gap[chain]
    lowest = np.minimum(
        np.maximum(np.rint(height).astype(np.int64) - 2, 0), rungs[chain] - _NEAREST
    )
    problem = len(problems.solves) + first_rung[chain] + lowest + np.arange(_NEAREST)[:, None]
    is_plain = np.ones(len(may_blend), dtype=bool)
    is_plain[blended] = False
    plain = is_plain.nonzero()[0]
    every = requests.select(np.concatenate([*[blended] * _NEAREST, plain]))
    every.problem[: problem.size] = problem.ravel()
    solved, found = read(extended, every, stop), np.empty(len(may_blend), READING)
    found.put(plain, solved[problem.size :])
    routine(_blend)(
        solved=solved, heights=height - lowest, rows=blended, count=len(blended), found=found
    )
    return found


def _with_strikes(problems: Problems, copied: Indices, per_strike: Floats) -> Problems:
    """With more problems, which are copies but for their strikes."""
    names = ("solves", "schedule", "grid", "layers", "steps", "anytime")
    every = np.concatenate([np.arange(len(problems.solves)), copied])
    columns = {name: getattr(problems, name).take(every) for name in names}
    columns["solves"]["per_strike"][len(problems.solves) :] = per_strike
    return dataclasses.replace(problems, **columns)


def _blend(
    m: BackEnd, solved: Array, heights: Array, rows: Array, count: Array, found: Array
) -> None:
    """From `count` readings for each of five rungs, to heights from 0 to 4, by Lagrange."""
    for place in m.each(0, count):
        row, (a, b, c, d, e) = rows[place], (heights[place] - k for k in range(_NEAREST))
        products = b * c * d * e, a * c * d * e, a * b * d * e, a * b * c * e, a * b * c * d
        weights = [product * (k / 24) for product, k in zip(products, _FOURTH, strict=True)]
        rungs = {
            name: [solved[name][place + k * count] for k in range(_NEAREST)]
            for name in (*PROBED, "slope", "curvature", "roughness", "exercised")
        }
        for name in (*PROBED, "slope", "curvature"):
            found[name][row] = sum(map(operator.mul, weights, rungs[name]))
        found["roughness"][row] = functools.reduce(ops.maximum, rungs["roughness"])
        least, most = (functools.reduce(f, rungs["exercised"]) for f in (ops.minimum, ops.maximum))
        fourths = (abs(sum(map(operator.mul, _FOURTH, rungs[name]))) for name in PROBED)
        error = _ROUGHNESS * functools.reduce(ops.maximum, fourths)
        found["exercised"][row] = least
        # Where the exercise boundary passes between two strikes, gamma jumps.
        found["blending"][row] = ops.where((least > 0) | (most <= 0), error, 1.0)
