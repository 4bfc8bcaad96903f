"""Saves solving a chain with cash dividends strike by strike.

At a given spot / strike, the price over the strike is mostly smooth in dividend / strike. So where
many strikes want the same grid, a ladder of them is solved, and each row is interpolated from the
five nearest. Their fourth difference tells where it is not smooth, as where exercise begins to pay.
"""

import dataclasses
import threading

import numpy as np

from vg_pinn.methods.lattice.batches import Requests, read, work_of
from vg_pinn.methods.lattice.grouping import groups
from vg_pinn.methods.lattice.problems import Problems
from vg_pinn.methods.lattice.records import PROBED, READING
from vg_pinn.numerics.columns import Floats, Indices, Mask

# A ladder has a rung for this many strikes, but from five rungs to what fills the widest vector.
_STRIKES_A_RUNG, _NEAREST, _MOST_RUNGS = 4, 5, 16
# One more reading costs as much as this many points times steps.
_READING_WORK = 200
# The error, as a share of the fourth difference.
_ROUGHNESS = 0.15
_FOURTH = np.array([1, -4, 6, -4, 1])[:, None]


def read_chains(
    problems: Problems, requests: Requests, may_blend: Mask, fewest: int, stop: threading.Event
) -> np.ndarray:
    """As `batches.read`. The requests that `may_blend` are interpolated where that is quicker, in
    chains of at least the `fewest` strikes."""
    if len(problems.solves) < fewest or not (rows := np.flatnonzero(may_blend)).size:
        return read(problems, requests, stop)
    own = requests.select(rows)
    shared = problems.schedule * len(problems.grids.left) + problems.grid
    solve, firsts = groups([own.key(own.problem)], len(rows))
    chain, some = groups([own.key(shared[own.problem])[firsts]], len(firsts))
    some, strikes, readings = firsts[some], np.bincount(chain), np.bincount(chain[solve])
    rungs = np.clip(strikes // _STRIKES_A_RUNG, _NEAREST, _MOST_RUNGS)
    work = work_of(problems, own.problem[some], own.space[some], own.time[some])
    rungs *= (strikes >= fewest) & ((strikes - rungs) * work > readings * _NEAREST * _READING_WORK)
    if not rungs.any():
        return read(problems, requests, stop)

    shares = problems.solves["per_strike"][own.problem]
    low, high = np.full(len(some), np.inf), np.zeros(len(some))
    np.minimum.at(low, chain, shares[firsts])
    np.maximum.at(high, chain, shares[firsts])
    gap, first_rung = (high - low) / (rungs - 1), np.cumsum(rungs) - rungs
    ladder = np.repeat(np.arange(len(some)), rungs)
    at_rungs = low[ladder] + gap[ladder] * (np.arange(len(ladder)) - first_rung[ladder])
    extended = _with_strikes(problems, own.problem[some][ladder], at_rungs)

    places = np.flatnonzero(rungs[chain[solve]])
    chain = chain[solve[places]]
    height = (shares[places] - low[chain]) / gap[chain]
    lowest = np.clip(np.round(height).astype(np.int64) - 2, 0, rungs[chain] - _NEAREST)
    problem = len(problems.solves) + first_rung[chain] + lowest + np.arange(_NEAREST)[:, None]
    copies = own.select(np.tile(places, _NEAREST))._replace(problem=problem.ravel())
    is_plain = np.ones(len(may_blend), dtype=bool)
    is_plain[rows[places]] = False
    both = zip(copies, requests.select(is_plain), strict=True)
    solved = read(extended, Requests._make(map(np.concatenate, both)), stop)
    found = np.empty(len(may_blend), READING)
    found.put(np.flatnonzero(is_plain), solved[problem.size :])
    found.put(rows[places], _blend(solved[: problem.size].reshape(problem.shape), height - lowest))
    return found


def _with_strikes(problems: Problems, copied: Indices, per_strike: Floats) -> Problems:
    """With more problems, which are copies but for their strikes."""
    names = ("solves", "schedule", "grid", "layers", "steps", "anytime")
    every = np.append(np.arange(len(problems.solves)), copied)
    columns = {name: getattr(problems, name).take(every) for name in names}
    columns["solves"]["per_strike"][len(problems.solves) :] = per_strike
    return dataclasses.replace(problems, **columns)


def _blend(readings: np.ndarray, height: Floats) -> np.ndarray:
    """From a row of readings for each of five rungs, to a height from 0 to 4, by Lagrange."""
    a, b, c, d, e = height - np.arange(_NEAREST)[:, None]
    ab, de = a * b, d * e
    weights = np.array([b * c * de, a * c * de, ab * de, ab * c * e, ab * c * d]) * (_FOURTH / 24)
    found, states = np.zeros(len(height), READING), readings["exercised"]
    for name in (*PROBED, "slope", "curvature"):
        found[name] = (weights * readings[name]).sum(axis=0)
    found["roughness"], found["exercised"] = readings["roughness"].max(axis=0), states.min(axis=0)
    fourths = np.max([np.abs((_FOURTH * readings[name]).sum(axis=0)) for name in PROBED], axis=0)
    # Where the exercise boundary passes between two strikes, gamma jumps.
    is_smooth = (found["exercised"] > 0) == (states.max(axis=0) > 0)
    found["blending"] = np.where(is_smooth, _ROUGHNESS * fourths, 1.0)
    return found
