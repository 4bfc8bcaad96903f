"""Pricing by simulation, where no deterministic method serves: an arithmetic Asian under a
stochastic variance, and any contract of `paths` with a cash dividend in its life.

The paths come from scrambled Sobol points with a fixed seed, and `controls` removes most of their
noise. They are doubled until three standard errors, between the scrambles, are within half the
tolerance. A bumped row takes the same points as the plain one, so its Greeks are smooth.
"""

from collections.abc import Hashable, Iterator, Sequence
from typing import ClassVar

import numpy as np

from vg_pinn.contracts.asian import ASIAN, GEOMETRIC_ASIAN
from vg_pinn.contracts.forward_start import FORWARD_START
from vg_pinn.contracts.variance_swap import VARIANCE_SWAP
from vg_pinn.errors import InputError
from vg_pinn.methods.base import ERROR, Names, Objection, Values
from vg_pinn.methods.paths.groups import Group, GroupMethod
from vg_pinn.methods.paths.intervals import Intervals
from vg_pinn.methods.refining import refine
from vg_pinn.methods.simulation.controls import Twin
from vg_pinn.methods.simulation.quasi_random import CHUNK_PATHS, SCRAMBLES, Chunk, ChunkDraws
from vg_pinn.methods.simulation.walk import Layout, Walk
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

_STANDARD_ERRORS = 3
# The most steps of a path, and of all the paths: several seconds' work.
_MOST_STEPS, _MOST_WORK = 20_000, 2**27
# A tighter tolerance shortens the variance's steps by up to this factor.
_MOST_FINENESS = 4.0
# Where few paths end in the money, their spread says little. So the error is at least this share of
# the unit over the number of paths: for a model without jumps, and with them.
_UNSEEN = (0.1, 0.4)
# Rare jumps skew the estimate of the error, so it is brought within this share of what is allowed.
_MARGIN = 0.5


class Simulation(GroupMethod):
    contracts: ClassVar[Names] = (ASIAN, GEOMETRIC_ASIAN, FORWARD_START, VARIANCE_SWAP)
    usual_tolerance = 2e-4
    bump, higher_bump = 0.02, 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        if not (options.contract.name == ASIAN and Supply.VARIANCE in options.model.supplies):
            yield Objection(~options.pays_cash(), "it is not simulated, as it has a better method")

    def payments(self, groups: Sequence[Group], allowed: Floats) -> tuple[list[Floats], Floats]:
        unit = groups[0].row.contract.unit(groups[0].terms)
        fineness = np.sqrt(np.max(self.usual_tolerance * unit / allowed))
        estimates = _Estimates(groups, float(np.clip(np.floor(fineness), 1, _MOST_FINENESS)))
        has_jumps = any(law.model.has_jumps for law, _ in groups[0].model.lived_laws())

        def solve(level: int, rows: Indices) -> Values:
            means = estimates.up_to(2**level, rows)
            spread = means.std(axis=1, ddof=1) / np.sqrt(SCRAMBLES)
            unseen = _UNSEEN[has_jumps] * unit[rows] / (CHUNK_PATHS * 2**level)
            error = np.maximum(_STANDARD_ERRORS * spread, unseen)
            # More paths would not mend an overflow.
            return {"price": means.mean(axis=1) + 0 * error, ERROR: error}

        found, _ = refine(solve, _MARGIN * allowed)
        least = -np.inf if groups[0].row.contract.is_owed_either_way else 0.0
        return list(np.maximum(estimates.payments(), least)), found[ERROR]


class _Estimates:
    """The sums over the chunks so far, by group, row and scramble."""

    def __init__(self, groups: Sequence[Group], fineness: float) -> None:
        self._groups, (self._twins, self._known) = groups, Twin.of(groups)
        models: dict[Hashable, Intervals] = {}
        for group, twin in zip(groups, self._twins, strict=True):
            if group.key not in models:
                stops = twin.schedule.stops
                models[group.key] = Intervals.of(group.row.model, group.row.parameters, stops)
        layout = Layout.of(models[groups[0].key], fineness=fineness)
        # A bump may give a law its first jumps.
        jumps = np.max([Layout.jumping(own)[layout.periods] for own in models.values()], axis=0)
        self._layout = layout._replace(jumps=jumps)
        self._walks = {key: Walk(own, self._layout) for key, own in models.items()}
        count = len(self._known[0])
        self._sums, self._chunks = np.zeros((len(groups), count, SCRAMBLES)), np.zeros(count, int)

    def up_to(self, chunks: int, rows: Indices) -> Floats:
        """The first group's mean difference from its twin, by row and scramble; or NaN."""
        steps = self._layout.steps.sum() + self._layout.jumps.sum() + len(self._layout.steps)
        if steps > _MOST_STEPS or (
            chunks > 1 and max(steps, 64) * chunks * CHUNK_PATHS > _MOST_WORK
        ):
            return np.full((len(rows), SCRAMBLES), np.nan)
        try:
            for number in range(self._chunks[rows[0]], chunks):
                self._add(Chunk.of(self._layout, number), rows)
        except InputError:
            # A law could not be inverted, which must not spoil the other groups.
            self._sums[:, rows] = np.nan
        self._chunks[rows] = chunks
        return self._sums[0, rows] / chunks

    def payments(self) -> Floats:
        return self._known + self._sums.mean(axis=2) / self._chunks

    def _add(self, chunk: Chunk, rows: Indices) -> None:
        for key, walk in self._walks.items():
            moves = np.array(list(walk.moves(ChunkDraws(chunk))))
            for place in (k for k, group in enumerate(self._groups) if group.key == key):
                for own, paid in self._twins[place].differences(moves, rows):
                    self._sums[place, own] += paid.reshape(len(own), SCRAMBLES, -1).mean(axis=2)
