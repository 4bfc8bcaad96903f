"""Fitting a network's error bound to its measured errors, and hardening it against the search."""

import dataclasses
import functools
import itertools
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.kernel.eager import runnable
from vg_pinn.methods.neural.bounds import PROMISE, weights_digest
from vg_pinn.methods.neural.formulas import at_unit_strike
from vg_pinn.methods.neural.readouts import READOUTS
from vg_pinn.networks.envelope import LAYERS, envelope_of
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.options import input_names
from vg_pinn.pricing.router import Router
from vg_pinn.quality import worst
from vg_pinn.quality.envelope_fit import EnvelopeFit
from vg_pinn.quality.local_search import maximise, random_pool
from vg_pinn.quality.measuring import ErrorMeter, Measurements
from vg_pinn.quality.plans import PLANS
from vg_pinn.quality.screening import Screen
from vg_pinn.runs import paper
from vg_pinn.runs.stored import Run
from vg_pinn.support.progress import progress_bar

_SEED, _ATTEMPTS = 8, 4
# The fits, each followed by a search.
_ROUNDS = 4
# Where sets are cheap, so many more may follow while over this share of rows is routed.
_MORE_ROUNDS, _MOST_ROUTED = 3, 0.019
# A quarter of a search's work for the hardest sets, which moves them by far less than the margin.
_ACCURACY = dataclasses.replace(worst.SEARCH_ACCURACY, patience=2**-9)
# The bound is at least this many times every error seen.
_MARGIN = 1.3
# The least bound before that margin: in median errors, which keeps chance zeros from being fitted;
# or where sets are sparse, in promises, which turns the fit to the errors that matter.
_FLOOR, _SPARSE_FLOOR = 0.3, 0.05
# Where they are sparse, each is blurred by this share of the features' spread; and the bound is
# widened, as a new search finds errors of up to three times the fit's worst.
_SPARSE_BLUR, _SPARSE_SLACK = 0.7, 2.5
# For the same reason, this share of rows is not trusted there, even if no error was large.
_DOUBTED_SHARE = 0.018
# With more parameters than these, searches cannot visit every corner, so the bound grows there.
_FEW_PARAMETERS, _CAUTION = 3, 2.5
# The bound's MLP runs beside every price, so only a costly network gets the wide one.
_NARROW, _WIDE = 16, 32
_USUAL_ROWS = 20_000
# Tried in covering the errors: powers of the fit, and multiples of the floor.
_FLATTENINGS, _RAISINGS = np.linspace(1, 0.5, 6), 2.0 ** np.arange(-2, 5)
# Sending a hundredth of the rows to the reference pricer is as bad as a bound e^0.3 times wider.
_ROUTING_COST = 30


class Sample(NamedTuple):
    """By row. The error, and the most that the promise allows, are in the envelope's unit."""

    features: Array
    errors: Array
    allowed: Array
    cornering: Array

    def with_caution(self, caution: float) -> "Sample":
        """In the unit that is left once the bound's factor for corners is taken out."""
        factor = np.exp(caution * self.cornering)
        return self._replace(errors=self.errors / factor, allowed=self.allowed / factor)


class Cover(NamedTuple):
    """factor (floor + fit^power) covers every error seen. Up to `trust` promises, no such bound has
    hidden an error near the promise; `routed` is the share of usual rows above that."""

    cost: float
    power: float
    factor: float
    floor: float
    trust: float
    routed: float


def tested_bound(
    run: Run, role: str, sets: int | None, seed: int
) -> tuple[dict[str, Array], dict[str, Any]]:
    """The arrays of bounds.npz for a role, and what a search found against them.

    A bound that a search breaks is refitted and widened, and meets a search from other starts.
    """
    bounding = Bounding(run, role, sets or PLANS[role].sets)
    fit = bounding.hardened_fit()
    for attempt in range(_ATTEMPTS):
        arrays = bounding.arrays(fit)
        bounded = run.with_bounds(role, arrays)
        found, seen = worst.find_worst(bounded, role, sets, seed + attempt)
        if found["over_bound"] <= 1:
            break
        bounding.heed(found)
        earlier = bounding.kept
        bounding.keep(seen)
        fit.train(*(bounding.kept if bounding.is_sparse else earlier)[:2])
    return arrays, found


class Bounding:
    def __init__(self, run: Run, role: str, sets: int) -> None:
        router = Router.of(run)
        self.meter, self.random = (
            ErrorMeter(router, role, _ACCURACY),
            np.random.default_rng((_SEED, 0)),
        )
        config, self.promise, self.is_sparse = (
            self.meter.config,
            PROMISE[role],
            PLANS[role].is_sparse,
        )
        self.sets, self.envelope = (
            sets,
            envelope_of(role, router.network.networks.trained[role], config.ranges),
        )
        features = next((kind.features for kind in READOUTS if kind.role == role), ())
        inputs = (*input_names(config.process), "sign", "american", *features)
        shared = [name for name in inputs if name not in ("spot", "strike", "sign")]
        self.describe = runnable(self._described, inputs, shared)
        self.samples: list[Sample] = []
        self.slack, self.doubted_share = _SPARSE_SLACK if self.is_sparse else 1.0, _DOUBTED_SHARE
        is_vast = self.is_sparse and len(config.process.parameters) > _FEW_PARAMETERS
        self.caution = _CAUTION if is_vast else 0.0

    def heed(self, found: Mapping[str, Any]) -> None:
        """A search that broke a sparse bound shows that others would, in other places."""
        if not self.is_sparse:
            return
        if not self.caution:
            self.caution = _CAUTION
        elif found["auto_error"] > self.promise * paper.STRIKE:
            self.doubted_share *= 2
        else:
            self.slack *= 1.5

    def _described(self, options: Columns) -> Columns:
        options = at_unit_strike(options)
        features = self.envelope.features(options)
        columns = ops.split(features, [1] * ops.width(features))
        others = {"unit": self.envelope.unit(options), "corner": self.envelope.cornering(options)}
        return {str(i): column for i, column in enumerate(columns)} | others

    def sample(self, measured: Measurements) -> Sample:
        columns = self.describe(measured.options, len(measured.errors))[0]
        unit, cornering = columns.pop("unit"), columns.pop("corner")
        features = np.stack(list(columns.values()), axis=1, dtype=np.float32)
        errors = np.nan_to_num(measured.errors) / (measured.options["strike"] * unit)
        return Sample(features, errors, self.promise / unit, cornering)

    def keep(self, *measured: Measurements) -> None:
        self.samples += map(self.sample, measured)

    @property
    def kept(self) -> Sample:
        return Sample(*map(np.concatenate, zip(*self.samples, strict=True)))

    def untrained_fit(self) -> EnvelopeFit:
        features, errors = self.samples[0][:2]
        unit = self.promise if self.is_sparse else float(np.median(errors))
        floor = (_SPARSE_FLOOR if self.is_sparse else _FLOOR) * max(unit, 1e-12)
        is_costly = self.meter.config.components > _WIDE or self.meter.role != EUROPEAN
        width = _WIDE if is_costly else _NARROW
        blur = _SPARSE_BLUR * self.is_sparse * self.envelope.loose_features(features.shape[1])
        return EnvelopeFit(self.envelope, width, features, errors, floor, blur)

    def hardened_fit(self) -> EnvelopeFit:
        """Unless sets are sparse, it has not seen the last two searches: they show its limits."""
        meter, random = self.meter, self.random
        starts = -(-self.sets // worst.SETS_FOR_A_START)
        pool = random_pool(meter, meter.plan.first_pool * self.sets, random)
        worst_first = maximise(meter, [lambda p: self.sample(p).errors], pool, 2 * starts, random)
        self.keep(pool[1], worst_first)
        fit = self.untrained_fit()

        def excess(measured: Measurements) -> Array:
            features, errors = self.sample(measured)[:2]
            return errors / (fit.floor + np.exp(fit.levels(features)))

        def bound(options: Columns) -> Array:
            features, _, allowed, _ = self.sample(Measurements(dict(options), options["strike"]))
            unit = options["strike"] * self.promise / allowed
            return unit * (fit.floor + np.exp(fit.levels(features)))

        screen = Screen(meter) if meter.plan.is_screened else None

        def search() -> None:
            if screen:
                pool = screen.pool(bound, -(-self.sets // worst.SETS_FOR_A_SUSPECT), random)
            else:
                pool = random_pool(meter, self.sets, random)
            self.keep(pool[1], maximise(meter, [excess], pool, starts, random))

        for _ in progress_bar(
            "bounding", iterable=range(_ROUNDS), unit="fit", delay=2, leave=False
        ):
            fit.train(*self.kept[:2])
            search()
        if self.is_sparse:
            fit.train(*self.kept[:2])
            search()
            fit.train(*self.kept[:2])
            return fit
        search()
        for _ in range(_MORE_ROUNDS):
            # One hole that the last searches found can widen the bound everywhere.
            if self._cover(fit).routed <= _MOST_ROUTED:
                break
            fit.train(*self.kept[:2])
            search()
            search()
        return fit

    @functools.cached_property
    def usual(self) -> Sample:
        rows = worst.uniform_rows(self.meter, _USUAL_ROWS, _SEED)
        return self.sample(Measurements(rows, rows["strike"]))

    def _cover(self, fit: EnvelopeFit) -> Cover:
        return _best_cover(fit, *(s.with_caution(self.caution) for s in (self.kept, self.usual)))

    def arrays(self, fit: EnvelopeFit) -> dict[str, Array]:
        kept, usual = (sample.with_caution(self.caution) for sample in (self.kept, self.usual))
        _, power, factor, floor, trust, _ = self._cover(fit)
        weights, slack = fit.weights(), self.slack
        if self.is_sparse:
            bounds = factor * (floor + np.exp(power * fit.levels(usual.features)))
            bounds = np.minimum(bounds, _MARGIN * kept.errors.max()) / usual.allowed
            trust = max(min(trust, np.quantile(bounds, 1 - self.doubted_share)), 1 / slack)
        weights[f"affine{LAYERS}"] *= power
        weights[f"affine{LAYERS}"][-1] += np.log(slack * factor)
        levels = {"floor": factor * floor, "ceiling": _MARGIN * kept.errors.max(), "trust": trust}
        weights |= {name: np.float32(slack * level) for name, level in levels.items()}
        weights |= {"caution": np.float32(self.caution)} if self.caution else {}
        return weights | {"digest": weights_digest(self.envelope.trained)}


def _best_cover(fit: EnvelopeFit, seen: Sample, usual: Sample) -> Cover:
    """It is the lowest in the `usual` rows, and sends the fewest of them to the reference.

    A fit misses by most where errors are small, so one factor alone would be wasted on large ones.
    """
    levels, usual_levels = fit.levels(seen.features), fit.levels(usual.features)
    middle, ceiling = float(np.median(usual_levels)), _MARGIN * seen.errors.max()
    # Only a row with a larger error than all of a lower level can set the factor.
    order = np.argsort(levels)
    front = order[seen.errors[order] >= np.maximum.accumulate(seen.errors[order])]
    breaking, candidates = _MARGIN * seen.errors > seen.allowed, []
    for power, raising in itertools.product(_FLATTENINGS, _RAISINGS):
        floor = raising * fit.floor * np.exp((power - 1) * middle)
        factor = _MARGIN * np.max(seen.errors[front] / (floor + np.exp(power * levels[front])))
        theirs, bounds = (
            np.minimum(factor * (floor + np.exp(power * some)), ceiling)
            for some in (levels[breaking], usual_levels)
        )
        trust = max(1, (theirs / seen.allowed[breaking]).min() / _MARGIN) if theirs.size else 1
        routed = np.mean(bounds > trust * usual.allowed)
        cost = np.log(np.median(bounds)) + _ROUTING_COST * routed
        candidates.append(Cover(*map(float, (cost, power, factor, floor, trust, routed))))
    return min(candidates)
