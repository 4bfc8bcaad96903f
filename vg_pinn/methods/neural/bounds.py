"""A network's error bound, and which rows it allows that network to price. For any back end."""

import functools
import hashlib
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.custom import CUSTOM
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.methods.neural.formulas import at_unit_strike
from vg_pinn.networks import Trained
from vg_pinn.networks.base import Weights
from vg_pinn.networks.envelope import (
    DELTA,
    DELTA_CAUTION,
    DELTA_MATURITY,
    Envelope,
    envelope_of,
    hidden_layers,
)
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Indices
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs.arrays import check_shapes
from vg_pinn.runs.stored import StoredNetwork

# Under method "auto", the largest bound that a network's price may have, as a share of the strike;
# or for a cash digital, of its payment.
PROMISE = {EUROPEAN: 5e-5, AMERICAN: 2e-4, DIGITAL: 2e-4, BARRIER: 5e-4, CUSTOM: 5e-5}
# And the most error in the delta of a put or a call.
DELTA_PROMISE = 0.005
# What there is a promise of.
PROMISED_VALUES = ("price", "delta")
# Leaves room under the promise for rounding.
_CUT = 0.999
# Stored with a bound: the largest unit of a row in which it is cut to the promise.
TRUSTED_UNIT = "trusted_unit"
_UNSTORED = {"trust": 1, "least": 0, "caution": 0, DELTA_CAUTION: 0}


def weights_digest(trained: Trained) -> Indices:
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
    def of(cls, role: str, stored: StoredNetwork, trained: Trained) -> Self | None:
        """None if it has not been measured on these weights."""
        arrays, config = stored.bounds.get(role), stored.config
        if not arrays or not np.array_equal(arrays.get("digest", ()), weights_digest(trained)):
            return None
        envelope = envelope_of(role, trained, config.ranges, DELTA in arrays)
        rows, width = np.atleast_2d(arrays.get("affine0", ())).shape[:2]
        shapes = envelope.weight_shapes(rows - 1, width, max(hidden_layers(arrays), 1))
        shapes |= dict.fromkeys(_UNSTORED, ())
        shapes |= {TRUSTED_UNIT: ()} if TRUSTED_UNIT in arrays else {}
        shapes |= {DELTA: (width + 1, 1), DELTA_MATURITY: ()} if DELTA in arrays else {}
        arrays = {k: np.array(v, np.float32) for k, v in _UNSTORED.items()} | dict(arrays)
        check_shapes(arrays, shapes, stored.folder.bounds_file_of(role))
        weights = {name: arrays[name].astype(np.float32) for name in shapes}
        return cls(envelope, weights, PROMISE[role], float(arrays["trust"]))

    def at_unit_strike(self, options: Columns) -> Array:
        unit = at_unit_strike(options)
        return self._bound(unit, self.envelope.features(unit))

    def _bound(self, unit: Columns, features: Array) -> Array:
        bound = self.envelope.bound(self.weights, unit, features)
        is_trusted = bound <= self.trust * self.promise
        if TRUSTED_UNIT in self.weights:
            is_trusted = is_trusted & (
                self.envelope.unit(unit) <= float(self.weights[TRUSTED_UNIT])
            )
        return ops.where(is_trusted, ops.minimum(bound, _CUT * self.promise), bound)

    @property
    def guards_delta(self) -> bool:
        return DELTA in self.weights

    def keeps_promise(self, names: Sequence[str], options: Columns, quickly: bool) -> Array:
        """That of the "price", of "delta", or of both. `quickly` may refuse a few rows too many,
        where that saves evaluating the envelope."""
        ceiling, unit = float(self.weights["ceiling"]), at_unit_strike(options)
        quickly = quickly and ceiling <= self.promise == PROMISE[EUROPEAN]
        features, kept = functools.cache(lambda: self.envelope.features(unit)), options["spot"] > 0
        if "price" in names:
            bound = ceiling * self.envelope.unit(unit) if quickly else self._bound(unit, features())
            kept = kept & (bound <= self.promise)
        if "delta" in names:
            is_good = unit["tau"] > float(self.weights.get(DELTA_MATURITY, 0))
            if self.guards_delta and not quickly:
                is_good = is_good | self.envelope.delta_is_good(self.weights, unit, features())
            kept = kept & is_good
        return kept
