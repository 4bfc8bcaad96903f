"""Each row's error bound, and which rows it allows the network to price. For any back end."""

import dataclasses
import hashlib
from dataclasses import dataclass
from typing import Self

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay
from vg_pinn.contracts.vanilla import exercise_value
from vg_pinn.networks import Trained
from vg_pinn.networks.base import Weights
from vg_pinn.networks.envelope import Envelope
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing.formulas import at_unit_strike
from vg_pinn.runs.arrays import check_shapes
from vg_pinn.runs.stored import StoredNetwork

# Under method "auto", the largest bound that a network's price may have, as a share of the strike.
PROMISE = {EUROPEAN: 5e-5, AMERICAN: 2e-4}
# What the tests hold the reference pricers to, likewise.
_REFERENCE_ERROR = {EUROPEAN: 1e-9, AMERICAN: 1e-5}
# Leaves room under the promise for rounding.
_CUT = 0.999
# Of a price that is mostly its forward.
_ROUNDING = 1e-14


def weights_digest(trained: Trained) -> Array:
    """Ties a bound to the weights that it was measured on."""
    content = b"".join(
        trained.weights[name].astype("<f4").tobytes() for name in sorted(trained.weights)
    )
    return np.frombuffer(hashlib.sha256(content).digest(), np.uint8)


@dataclass(frozen=True)
class Bound:
    """One network's. Options are valid columns inside its domain.

    The envelope must cover the peak of every error, so it overstates how many break the promise.
    None was found to where it is within `trust` times the promise, and the bound is cut to that.
    """

    envelope: Envelope
    weights: Weights
    promise: float
    trust: float

    @classmethod
    def of(cls, stored: StoredNetwork, trained: Trained) -> Self | None:
        """None if it has not been measured on these weights."""
        arrays, config = stored.bounds, stored.config
        if not arrays or not np.array_equal(arrays.get("digest", ()), weights_digest(trained)):
            return None
        envelope = Envelope(trained, config.ranges)
        rows, width = np.atleast_2d(arrays.get("affine0", ())).shape[:2]
        shapes = envelope.weight_shapes(rows - 1, width) | {"caution": ()}
        arrays = {"trust": np.float32(1), "caution": np.float32(0), **arrays}
        check_shapes(arrays, shapes | {"trust": ()}, stored.folder.bounds_file)
        weights = {name: arrays[name].astype(np.float32) for name in shapes}
        return cls(envelope, weights, PROMISE[config.exercise], float(arrays["trust"]))

    def reading(self, trained: Trained) -> "Bound":
        """The same, with the network's weights as another back end holds them."""
        return dataclasses.replace(self, envelope=Envelope(trained, self.envelope.ranges))

    def at_unit_strike(self, options: Columns) -> Array:
        bound = self.envelope.bound(self.weights, at_unit_strike(options))
        return ops.where(
            bound <= self.trust * self.promise, ops.minimum(bound, _CUT * self.promise), bound
        )

    def keeps_promise(self, options: Columns, quickly: bool) -> Array:
        """`quickly` may refuse a few rows too many, where that saves evaluating the envelope."""
        ceiling = float(self.weights["ceiling"])
        if quickly and ceiling <= self.promise == PROMISE[EUROPEAN]:
            return ceiling * self.envelope.unit(at_unit_strike(options)) <= self.promise
        return self.at_unit_strike(options) <= self.promise


@dataclass(frozen=True)
class Bounds:
    """A run's. Without `american`, rows that can gain from exercise have none."""

    european: Bound | None
    american: Bound | None

    def error_bound(self, options: Columns, any_american: bool) -> Array:
        """In price units; NaN where none has been measured."""
        early = self.american if any_american else None
        european, american = (
            bound.at_unit_strike(options) if bound else np.nan * options["spot"]
            for bound in (self.european, early)
        )
        share = ops.where(exercise_can_pay(options), american, european)
        bound = options["strike"] * share + _rounding(options)
        return ops.where(options["maturity"] <= 0, 0.0, bound)

    def keep_promise(self, options: Columns, any_american: bool, quickly: bool = False) -> Array:
        """An unmeasured network has made no promise, and keeps its rows."""
        early, kept = exercise_can_pay(options), options["maturity"] <= 0
        for bound, rows in (
            (self.european, ~early),
            (self.american if any_american else None, early),
        ):
            kept = kept | (rows & bound.keeps_promise(options, quickly) if bound else rows)
        return kept


def reference_bound(options: Columns) -> Array:
    # An American call is solved as a put on the spot, to no less than a tenth of its tolerance.
    unit = np.where(options["sign"] > 0, 0, 0.1 * options["spot"])
    american = _REFERENCE_ERROR[AMERICAN] * np.maximum(options["strike"], unit)
    european = _REFERENCE_ERROR[EUROPEAN] * _present_values(options)[1]
    bound = np.where(exercise_can_pay(options), american, european) + _rounding(options)
    return np.where(options["maturity"] <= 0, 0.0, bound)


def within_rtol(options: Columns, price: Array, bound: Array, rtol: Array) -> Array:
    """The time value is the price less the most that the option is surely worth."""
    asset, cash = _present_values(options)
    intrinsic = ops.relu(options["sign"] * (cash - asset))
    early = ops.maximum(intrinsic, exercise_value(options))
    return bound <= rtol * ops.relu(price - ops.where(exercise_can_pay(options), early, intrinsic))


def _present_values(options: Columns) -> tuple[Array, Array]:
    """Of the asset and of the strike."""
    return (
        options["spot"] * ops.exp(-options["dividend"] * options["maturity"]),
        options["strike"] * ops.exp(-options["rate"] * options["maturity"]),
    )


def _rounding(options: Columns) -> Array:
    asset, cash = _present_values(options)
    return _ROUNDING * ops.where(options["sign"] > 0, cash, asset)
