"""Fits a network's error bound to its measured errors.

It alternates between fitting the bound's MLP and searching for the rows that the fit covers worst.
The last searches are never fitted, so they show how far the fit can miss, and the bound is widened
to cover them. Nothing here uses the seeds of `worst`, whose search reports on the result.
"""

import dataclasses
import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.kernel.eager import runnable
from vg_pinn.methods.neural.bounds import DELTA_PROMISE, PROMISE, TRUSTED_UNIT, weights_digest
from vg_pinn.methods.neural.formulas import at_unit_strike
from vg_pinn.methods.neural.readouts import READOUTS
from vg_pinn.networks.envelope import DELTA, DELTA_CAUTION, DELTA_MATURITY, envelope_of
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.options import input_names
from vg_pinn.pricing.router import Router
from vg_pinn.quality.covering import MARGIN, Fitted, best_cover, best_threshold
from vg_pinn.quality.local_search import Candidates, maximise
from vg_pinn.quality.measuring import ErrorMeter, Measurements
from vg_pinn.runs.stored import Run
from vg_pinn.support.progress import progress_bar

if TYPE_CHECKING:
    from vg_pinn.quality.envelope_fit import EnvelopeFit

_SEED = 8
# The least bound before the margin, in median errors. It keeps chance zeros from being fitted.
_FLOOR = 0.3
# Only delta's errors near its promise matter, so larger ones are fitted as this.
_MOST_DELTA_ERROR = 4 * DELTA_PROMISE
# The bound's MLP runs beside every price, so a European network this small gets a smaller one.
_FEW_COMPONENTS, _NARROW = 32, (16, 16)
# A price's error is also expected at the spots within this share of a deviation.
_REACH = 0.05
# An error of so many times the fit may set the bound, so it must be the network's own.
_SURPRISE = 2
# So must one of so many times the meter's large ones, whatever the fit.
_LARGEST_EXPECTED = 4
# An American call's unit is its spot. Beyond the spots of the promise, even a small error in that
# unit would break the promise, and leave no level to be trusted.
_TRUSTED_UNIT = 4.001
# Those that the fit sees, and those on which its covers are compared.
_USUAL_ROWS, _COMPARED_ROWS = 200_000, 20_000


class Sample(NamedTuple):
    """A row for each option. `errors` has the price's, in the envelope's unit, and delta's, which
    is NaN where it was not measured. `targets` are what the fit is shown in their place."""

    features: Floats
    targets: Floats
    errors: Floats
    unit: Floats
    cornering: Floats
    maturity: Floats
    log_spots: Floats


def fit_bound(run: Run, role: str, sets: int | None = None) -> dict[str, Any]:
    """The arrays of bounds.npz for one of a run's networks."""
    bounding = Bounding(ErrorMeter(Router.of(run), role), sets)
    bounding.explore()
    plan = bounding.meter.plan
    rounds = range(plan.fits + plan.last_searches)
    for number in progress_bar("bounding", iterable=rounds, unit="search", delay=2, leave=False):
        if number < plan.fits:
            bounding.fit.train(*bounding.seen()[:2])
        bounding.search()
    return bounding.arrays()


def _dilated(errors: Floats, places: Floats, sets: int) -> Floats:
    """max over a set's rows j of error_j / (1 + (place - place_j)^2).

    An error has zeros where it changes sign, and ends in a cliff at an exercise boundary. A fit
    that learnt those would leave narrow holes wherever it placed them slightly wrong.
    """
    errors, places = errors.reshape(sets, -1), places.reshape(sets, -1)
    dilated = errors
    for error, place in zip(errors.T, places.T, strict=True):
        dilated = np.maximum(dilated, error[:, None] / (1 + np.square(places - place[:, None])))
    return dilated.ravel()


class Bounding:
    """`pools` are random points of the meter's cube, with what was measured there."""

    def __init__(self, meter: ErrorMeter, sets: int | None) -> None:
        self.meter, self.random = meter, np.random.default_rng((_SEED, 0))
        self.sets = sets or meter.plan.sets
        self.guards_delta = meter.plan.greek_share > 0
        trained = meter.router.network.networks.trained[meter.role]
        self.envelope = envelope_of(meter.role, trained, meter.config.ranges, self.guards_delta)
        terms = next((kind.features for kind in READOUTS if kind.role == meter.role), ())
        inputs = (*input_names(meter.config.process), "sign", "american", *terms)
        shared = [name for name in inputs if name not in ("spot", "strike")]
        self._kernel = runnable(self._feature_formula, inputs, shared)
        self.pools: list[tuple[Floats, Sample]] = []
        self.searches: list[Sample] = []

    def _feature_formula(self, options: Columns) -> Columns:
        options = at_unit_strike(options)
        features = self.envelope.features(options)
        columns = ops.split(features, [1] * ops.width(features))
        others = {"unit": self.envelope.unit(options), "corner": self.envelope.cornering(options)}
        return {str(i): column for i, column in enumerate(columns)} | others

    def features(self, options: FloatColumns) -> tuple[Floats, Floats, Floats]:
        """What the bound's MLP reads, the unit of its output, and the envelope's `cornering`."""
        columns = self._kernel(options, len(options["sign"]))[0]
        unit, cornering = columns.pop("unit"), columns.pop("corner")
        return np.stack(list(columns.values()), axis=1, dtype=np.float32), unit, cornering

    def sample(self, measured: Measurements) -> Sample:
        features, unit, cornering = self.features(measured.options)
        errors = [np.nan_to_num(measured.errors["price"]) / (measured.options["strike"] * unit)]
        if self.guards_delta:
            errors.append(np.minimum(measured.errors["delta"], _MOST_DELTA_ERROR))
        own, tau = np.stack(errors, 1, dtype=np.float32), measured.options["maturity"]
        variance = self.meter.config.process.total_variance(tau, measured.options)
        places = measured.log_spots / np.sqrt(variance) / _REACH
        targets = own.copy()
        targets[:, 0] = _dilated(own[:, 0], places, measured.sets)
        return Sample(features, targets, own, unit, cornering, tau, measured.log_spots)

    def seen(self) -> Sample:
        samples = [sample for _, sample in self.pools] + self.searches
        return Sample(*map(np.concatenate, zip(*samples, strict=True)))

    @functools.cached_property
    def fit(self) -> "EnvelopeFit":
        """It imports TensorFlow."""
        from vg_pinn.quality.envelope_fit import EnvelopeFit

        features, _, errors = self.pools[0][1][:3]
        plan = self.meter.plan
        floor = max(_FLOOR * float(np.median(errors[:, 0])), plan.least_error)
        floors = [floor, plan.least_delta_error]
        is_small = self.meter.role == EUROPEAN and self.meter.config.components <= _FEW_COMPONENTS
        widths = _NARROW if is_small else plan.widths
        usual = self.features(self.meter.usual_rows(_USUAL_ROWS, (_SEED, 2)))[0]
        return EnvelopeFit(widths, features, errors, np.array(floors[: errors.shape[1]]), usual)

    def explore(self) -> None:
        """Before any fit, searches for the largest errors in the price."""
        self.meter = dataclasses.replace(self.meter, expected=self.meter.large_errors)
        self._search(lambda sample: sample.errors, outputs=1)

    def search(self) -> None:
        """Searches for the largest ratios of error to fit."""
        self.meter = dataclasses.replace(self.meter, expected=self._expected)
        outputs = 1 + self.guards_delta
        self._search(lambda sample: sample.errors / self.fit.bounds(sample.features), outputs)

    def _expected(self, options: FloatColumns) -> Floats:
        features, unit, _ = self.features(options)
        surprising = _SURPRISE * self.fit.bounds(features)[:, 0] * unit
        # A coarse grid's own error, once fitted, would be expected from then on.
        large = self.meter.large_errors(options) * _LARGEST_EXPECTED
        least = self.meter.plan.undoubted_error
        return np.minimum(np.maximum(surprising, least) * options["strike"], large)

    def _search(self, scores: Callable[[Sample], Floats], outputs: int) -> None:
        """Measures a new pool, and starts from its best points and from those of earlier pools."""
        plan = self.meter.plan
        points, measured = self.meter.pool(int(plan.pool_share * self.sets) + 1, self.random)
        self.pools.append((points, self.sample(measured)))
        scored = [(points, scores(sample).T, sample.log_spots) for points, sample in self.pools]
        starts = plan.starts(self.sets)
        for output in range(outputs):

            def objective(measured: Measurements, output: int = output) -> Floats:
                self.searches.append(self.sample(measured))
                return scores(self.searches[-1])[:, output]

            *earlier, new = (Candidates.of(p, s[output], logs) for p, s, logs in scored)
            # Earlier pools alone would lead to the same places each time.
            chosen = [Candidates.joined(earlier).best(starts // 3)] if earlier else []
            pool = Candidates.joined([*chosen, new.best(starts - starts // 3 * bool(earlier))])
            maximise(self.meter, objective, pool, starts, self.random, greeks=output > 0)

    def arrays(self) -> dict[str, Any]:
        seen, promise, cautions = self.seen(), PROMISE[self.meter.role], self.meter.plan.cautions
        features, unit, cornering = self.features(self.meter.usual_rows(_COMPARED_ROWS, (_SEED, 1)))
        levels, usual_levels = self.fit.levels(seen.features), self.fit.levels(features)

        def fitted(output: int, allowed: Callable[[Floats], Floats]) -> tuple[Fitted, Fitted]:
            errors = seen.errors[:, output]
            return (
                Fitted(levels[:, output], errors, allowed(seen.unit), seen.cornering),
                Fitted(usual_levels[:, output], 0 * unit, allowed(unit), cornering),
            )

        price = fitted(0, lambda unit: promise / unit)
        cover = best_cover(*price, self.fit.floors[0], cautions, promise / _TRUSTED_UNIT)
        cover = cover.widened(self.meter.plan.margins)
        arrays, last = self.fit.weights(), f"affine{self.fit.layers}"
        arrays[last], delta = np.hsplit(arrays[last], [1])
        arrays[last] *= cover.power
        arrays[last][-1] += np.log(cover.factor)
        numbers = {"floor": cover.factor * cover.floor, TRUSTED_UNIT: _TRUSTED_UNIT}
        numbers |= {name: getattr(cover, name) for name in ("least", "ceiling", "trust", "caution")}
        if self.guards_delta:
            threshold, caution = best_threshold(
                *fitted(1, lambda u: DELTA_PROMISE + 0 * u), cautions
            )
            delta[-1] -= threshold
            longest = seen.maturity[MARGIN * seen.errors[:, 1] > DELTA_PROMISE].max(initial=0)
            arrays[DELTA] = delta
            numbers |= {DELTA_MATURITY: 2 * longest, DELTA_CAUTION: caution}
        arrays |= {name: np.float32(number) for name, number in numbers.items()}
        return arrays | {"digest": weights_digest(self.envelope.trained)}
