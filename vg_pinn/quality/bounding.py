"""Fits a network's error bound to its measured errors.

It alternates between fitting the bound's MLP and searching for the rows that the fit covers worst.
The last searches are never fitted, so they show how far the fit can miss, and the bound is widened
to cover them. Nothing here uses the seeds of `worst`, whose search reports on the result.
"""

import functools
from collections.abc import Callable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.kernel.eager import runnable
from vg_pinn.methods.neural.bounds import DELTA_PROMISE, PROMISE, weights_digest
from vg_pinn.methods.neural.formulas import at_unit_strike
from vg_pinn.methods.neural.readouts import READOUTS
from vg_pinn.networks.envelope import DELTA, DELTA_MATURITY, LAYERS, envelope_of
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns
from vg_pinn.options import input_names
from vg_pinn.pricing.router import Router
from vg_pinn.quality.covering import MARGIN, Fitted, best_cover
from vg_pinn.quality.local_search import SETS_FOR_A_START, Candidates, maximise
from vg_pinn.quality.measuring import ErrorMeter, Measurements
from vg_pinn.runs.stored import Run
from vg_pinn.support.progress import progress_bar

if TYPE_CHECKING:
    from vg_pinn.quality.envelope_fit import EnvelopeFit

_SEED = 8
# The fits, each followed by a search; and the searches after the last of those.
_FITS, _LAST_SEARCHES = 6, 2
# The least bound before the margin, in median errors. It keeps chance zeros from being fitted.
_FLOOR = 0.3
# Only delta's errors near its promise matter. These are the least and the most that are fitted, in
# promises.
_DELTA_LIMITS = (0.02, 4.0)
# The bound's MLP runs beside every price, so only a costly network gets the wide one. One
# parameter never needs it.
_NARROW, _WIDE = 16, 32
_UNIFORM_ROWS = 20_000


class Sample(NamedTuple):
    """A row for each option. `errors` has the price's, in the envelope's unit, and delta's."""

    features: Floats
    errors: Floats
    unit: Floats
    maturity: Floats
    log_spots: Floats


def fit_bound(run: Run, role: str, sets: int | None = None) -> dict[str, Any]:
    """The arrays of bounds.npz for one of a run's networks."""
    bounding = Bounding(ErrorMeter(Router.of(run), role), sets)
    bounding.explore()
    rounds = range(_FITS + _LAST_SEARCHES)
    for number in progress_bar("bounding", iterable=rounds, unit="search", delay=2, leave=False):
        if number < _FITS:
            bounding.fit.train(*bounding.seen()[:2])
        bounding.search()
    return bounding.arrays()


class Bounding:
    """`pools` are random points of the meter's cube, with what was measured there."""

    def __init__(self, meter: ErrorMeter, sets: int | None) -> None:
        self.meter, self.random = meter, np.random.default_rng((_SEED, 0))
        self.sets = sets or meter.plan.sets
        self.guards_delta = "delta" in meter.plan.greeks
        trained = meter.router.network.networks.trained[meter.role]
        self.envelope = envelope_of(meter.role, trained, meter.config.ranges)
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
        return {str(i): c for i, c in enumerate(columns)} | {"unit": self.envelope.unit(options)}

    def features(self, options: FloatColumns) -> tuple[Floats, Floats]:
        """What the bound's MLP reads, and the unit of its output."""
        columns = self._kernel(options, len(options["sign"]))[0]
        unit = columns.pop("unit")
        return np.stack(list(columns.values()), axis=1, dtype=np.float32), unit

    def sample(self, measured: Measurements) -> Sample:
        features, unit = self.features(measured.options)
        errors = [measured.errors["price"] / (measured.options["strike"] * unit)]
        if self.guards_delta:
            errors.append(np.minimum(measured.errors["delta"], _DELTA_LIMITS[1] * DELTA_PROMISE))
        others = (unit, measured.options["maturity"], measured.log_spots)
        return Sample(features, np.nan_to_num(np.stack(errors, 1, dtype=np.float32)), *others)

    def seen(self) -> Sample:
        samples = [sample for _, sample in self.pools] + self.searches
        return Sample(*map(np.concatenate, zip(*samples, strict=True)))

    @functools.cached_property
    def fit(self) -> "EnvelopeFit":
        """It imports TensorFlow."""
        from vg_pinn.quality.envelope_fit import EnvelopeFit

        features, errors = self.pools[0][1][:2]
        floors = [
            _FLOOR * max(float(np.median(errors[:, 0])), 1e-12),
            _DELTA_LIMITS[0] * DELTA_PROMISE,
        ]
        config = self.meter.config
        is_costly = config.components > _WIDE or self.meter.role != EUROPEAN
        width = _WIDE if is_costly and len(config.process.parameters) > 1 else _NARROW
        return EnvelopeFit(width, features, errors, np.array(floors[: errors.shape[1]]))

    def explore(self) -> None:
        """Before any fit, searches for the largest errors."""
        self._search(lambda sample: sample.errors)

    def search(self) -> None:
        """Searches for the largest ratios of error to fit."""
        self._search(lambda sample: sample.errors / self.fit.bounds(sample.features))

    def _search(self, scores: Callable[[Sample], Floats]) -> None:
        """Measures a new pool, and starts from its best points and from those of earlier pools."""
        points = self.meter.random_points(self.sets // 2 + 1, self.random)
        self.pools.append((points, self.sample(self.meter.measure(points, self.random))))
        scored = [(points, scores(sample).T, sample.log_spots) for points, sample in self.pools]
        starts = -(-self.sets // SETS_FOR_A_START)
        for output in range(1 + self.guards_delta):

            def objective(measured: Measurements, output: int = output) -> Floats:
                self.searches.append(self.sample(measured))
                return scores(self.searches[-1])[:, output]

            *earlier, new = (Candidates.of(p, s[output], logs) for p, s, logs in scored)
            # Earlier pools alone would lead to the same places each time.
            chosen = [Candidates.joined(earlier).best(starts // 3)] if earlier else []
            pool = Candidates.joined([*chosen, new.best(starts - starts // 3 * bool(earlier))])
            maximise(self.meter, objective, pool, starts, self.random)

    def arrays(self) -> dict[str, Any]:
        seen, promise = self.seen(), PROMISE[self.meter.role]
        levels = self.fit.levels(seen.features)
        features, unit = self.features(self.meter.uniform_rows(_UNIFORM_ROWS, (_SEED, 1)))
        cover = best_cover(
            Fitted(levels[:, 0], seen.errors[:, 0], promise / seen.unit),
            Fitted(self.fit.levels(features)[:, 0], 0 * unit, promise / unit),
            self.fit.floors[0],
        )
        arrays, last = self.fit.weights(), f"affine{LAYERS}"
        price, delta = np.hsplit(arrays[last], [1])
        price *= cover.power
        price[-1] += np.log(cover.factor)
        limits = {"floor": cover.factor * cover.floor, "ceiling": cover.ceiling}
        limits["trust"] = cover.trust
        if self.guards_delta:
            poor = MARGIN * seen.errors[:, 1] > DELTA_PROMISE
            delta[-1] -= levels[poor, 1].min(initial=0) - np.log(MARGIN)
            arrays[DELTA], limits[DELTA_MATURITY] = delta, 2 * seen.maturity[poor].max(initial=0)
        arrays |= {name: np.float32(limit) for name, limit in limits.items()}
        return arrays | {last: price, "digest": weights_digest(self.envelope.trained)}
