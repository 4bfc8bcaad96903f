"""European puts and calls that a barrier knocks out or in."""

import math
from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.contracts.features import (
    BARRIER,
    BARRIER_RATIOS,
    LEAST_CLEARANCE,
    barrier_side,
    has_knocked,
    knocks_in,
)
from vg_pinn.contracts.terms import Terms
from vg_pinn.contracts.vanilla import present_values
from vg_pinn.methods.fourier.european import values_under
from vg_pinn.methods.lattice.american import Effort
from vg_pinn.methods.wiener_hopf.barrier import barrier_values, tolerance
from vg_pinn.models import Constraint
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing.contracts.base import Contract, whole_number
from vg_pinn.pricing.contracts.vanilla import EUROPEAN_ERROR
from vg_pinn.pricing.formulas import at_unit_strike, vanilla_price
from vg_pinn.pricing.greeks import with_greeks

_MOST_DATES = 20_000
_NO_NETWORK = Constraint(
    (), "a barrier needs a network trained with --contract barrier", lambda c: c["barrier"] < 0
)


def _is_open(options: Columns) -> Array:
    """Whether the barrier can still change anything."""
    return ~has_knocked(options) & (options["maturity"] > 0)


def _has_option(options: Columns) -> Array:
    """Once that is settled: whether the holder has the vanilla, and not the rebate."""
    knocked, is_in = has_knocked(options), knocks_in(options)
    return (knocked & is_in) | (~knocked & ~is_in)


def _in_trained_range(c: Columns) -> Array:
    ratio, (low, high) = c["barrier"] / c["strike"], BARRIER_RATIOS
    return (low - 1e-12 <= ratio) & (ratio <= high + 1e-12)


def _is_clear(c: Columns) -> Array:
    return ~_is_open(c) | (barrier_side(c) * ops.log(c["spot"] / c["barrier"]) >= LEAST_CLEARANCE)


class Barrier(Contract):
    features = ("payoff", "barrier", "barrier_type", "rebate", "monitoring")
    role, served = BARRIER, ("barrier", "barrier_type")
    path_dependent = True

    def claims(self, options: Columns) -> Array:
        return ~np.isnan(options["barrier"])

    def validity(self) -> list[Constraint]:
        return [
            Constraint(
                ("barrier",),
                "must be a finite number greater than 0, or NaN or empty for none",
                lambda c: (c["barrier"] > 0) & (c["barrier"] < math.inf),
            ),
            Constraint(
                ("barrier",),
                "needs a barrier_type: give 'down-out', 'down-in', 'up-out' or 'up-in'",
                lambda c: c["barrier_type"] != 0,
            ),
            Constraint(
                ("rebate",),
                "must be a finite number, 0 or more",
                lambda c: (c["rebate"] >= 0) & (c["rebate"] < math.inf),
            ),
            whole_number("monitoring", 0, _MOST_DATES),
        ]

    def offered(self) -> list[Constraint]:
        refusal = "a barrier is offered on European puts and calls only: drop it, or give "
        return [
            Constraint((), refusal + "exercise='european'", lambda c: c["american"] == 0),
            Constraint((), refusal + "payoff='vanilla'", lambda c: c["payoff"] == 0),
            *self.levy_only("barriers are", "barrier"),
        ]

    def domain(self) -> list[Constraint]:
        low, high = BARRIER_RATIOS
        return [
            *self.networks.domain(BARRIER, _NO_NETWORK),
            *self.networks.domain(EUROPEAN),
            Constraint(
                ("monitoring",), "must be 0 for the network", lambda c: c["monitoring"] == 0
            ),
            Constraint(("rebate",), "must be 0 for the network", lambda c: c["rebate"] == 0),
            Constraint(
                ("barrier", "strike"),
                f"must lie in the trained range barrier/strike in [{low:g}, {high:g}]",
                _in_trained_range,
            ),
            Constraint(("spot", "barrier"), "must be 1% apart for the network", _is_clear),
        ]

    def network_values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        if BARRIER not in self.networks.trained:
            return super().network_values(options, names)
        return with_greeks(self._price, self.process, options, names)

    def _price(self, options: Columns) -> Array:
        barrier, vanilla = (
            self.networks.trained[BARRIER],
            vanilla_price(self.networks.european, options),
        )
        out = options["strike"] * barrier.network.unit_price(
            barrier.weights, at_unit_strike(options)
        )
        out = ops.minimum(ops.relu(out), vanilla)
        settled = ops.where(_has_option(options), vanilla, 0.0)
        return ops.where(
            _is_open(options), ops.where(knocks_in(options), vanilla - out, out), settled
        )

    def bounded_rows(self, options: Columns) -> dict[str, Array]:
        knocked_in = has_knocked(options) & knocks_in(options) & (options["maturity"] > 0)
        return {BARRIER: _is_open(options), EUROPEAN: knocked_in}

    def reference_values(
        self, options: Columns, names: Sequence[str], effort: Effort
    ) -> dict[str, Array]:
        return self.dated_values(options, Terms(), names, effort.enough_work)

    def dated_values(
        self, options: Columns, terms: Terms, names: Sequence[str], enough_work: float = math.inf
    ) -> dict[str, Array]:
        vanilla, has_option = (
            values_under(self.process, options, terms, names),
            _has_option(options),
        )
        values = {
            k: np.where(has_option, vanilla[k], options["rebate"] * (k == "price")) for k in names
        }
        if (rows := np.flatnonzero(_is_open(options))).size:
            found = barrier_values(self.levy, select_rows(options, rows), terms, names, enough_work)
            for name, column in found.items():
                values[name][rows] = column
        return values

    def reference_error(self, options: Columns) -> Array:
        settled = EUROPEAN_ERROR * present_values(options)[1]
        return np.where(_is_open(options), tolerance(options) * options["strike"], settled)
