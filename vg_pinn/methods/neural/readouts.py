"""How each contract's price, and its error bound, are read from a run's networks.

These formulas take valid columns of any back end, inside their `domain`, so the kernels and the
SavedModel share them. Values and bounds are in price units.
"""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.barrier import (
    BARRIER,
    Barrier,
    barrier_side,
    is_hit,
    is_undecided,
    knocks_in,
)
from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.custom import CUSTOM, CustomPayoff
from vg_pinn.contracts.digital import CASH, DIGITAL, sure_payment
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay, is_held_to_expiry
from vg_pinn.contracts.kinds import KINDS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import rounding_error
from vg_pinn.methods.greeks import with_greeks
from vg_pinn.methods.neural.bounds import PROMISED_VALUES
from vg_pinn.methods.neural.formulas import (
    american_values,
    at_unit_strike,
    network_values,
    vanilla_price,
)
from vg_pinn.methods.neural.networks import Networks
from vg_pinn.networks.barrier_domain import BARRIER_RATIOS, LEAST_CLEARANCE
from vg_pinn.networks.mixture import MixtureNetwork, log_forward_moneyness, out_of_the_money
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs import paper


def _never(requirement: str) -> Constraint:
    return Constraint((), requirement, lambda c: c["spot"] < 0)


@dataclass(frozen=True, eq=False)
class Readout(abc.ABC):
    networks: Networks
    contract: ClassVar[Contract]
    # The network that it needs.
    role: ClassVar[str]
    # The contract's keywords that its formulas read, and those that the SavedModel is given.
    features: ClassVar[tuple[str, ...]] = ()
    served: ClassVar[tuple[str, ...]] = ()

    @property
    def is_trained(self) -> bool:
        return self.role in self.networks.trained

    def support(self) -> list[Constraint]:
        """Leaves out the contracts that no training would let it price."""
        return []

    @abc.abstractmethod
    def domain(self) -> list[Constraint]:
        """Leaves out the rows that these networks were not trained for."""

    @abc.abstractmethod
    def values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        """The price and the named Greeks."""

    def bounded_rows(self, options: Columns) -> dict[str, Array]:
        """By role, the rows whose error that network's bound covers. The others are exact."""
        return {self.role: options["maturity"] > 0}

    def error_bound(self, options: Columns) -> Array:
        bound, unit = 0 * options["spot"], self.contract.unit(options)
        for role, rows in self.bounded_rows(options).items():
            own = unit * self.networks.bound(role, options) + rounding_error(options)
            bound = ops.where(rows, own, bound)
        return bound

    def keeps_promise(
        self, options: Columns, quickly: bool, names: Sequence[str] = PROMISED_VALUES
    ) -> Array:
        kept = options["spot"] > 0
        for role, rows in self.bounded_rows(options).items():
            kept = kept & (~rows | self.networks.keeps_promise(role, options, quickly, names))
        return kept


class EuropeanReadout(Readout):
    """For vanillas among which none is American, whose kernels are spared the second network."""

    contract, role = KINDS[VANILLA], EUROPEAN

    def domain(self) -> list[Constraint]:
        missing = _never("the network was trained for another payoff")
        return self.networks.domain(EUROPEAN, missing)

    def values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        return network_values(self.networks.european, options, names)


class VanillaReadout(EuropeanReadout):
    """The European price; and in an American row, that plus the premium for early exercise."""

    def domain(self) -> list[Constraint]:
        text = "exercise='american' needs a network trained with --exercise american"
        missing = Constraint((), text, lambda c: ~exercise_can_pay(c))
        return super().domain() + self.networks.domain(AMERICAN, missing)

    def values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        european, premium = super().values(options, names), self.networks.trained.get(AMERICAN)
        return american_values(premium, options, european) if premium else european

    def bounded_rows(self, options: Columns) -> dict[str, Array]:
        early = exercise_can_pay(options)
        return {EUROPEAN: ~early & (options["maturity"] > 0), AMERICAN: early}


def _held_to_expiry(contract: str) -> Constraint:
    return Constraint((), f"no network prices a {contract} with early exercise", is_held_to_expiry)


class DigitalReadout(Readout):
    """The payment times the chance, under the European network's mixture, that it is made."""

    contract, role = KINDS[DIGITAL], DIGITAL
    features, served = ("payoff", "exercise_dates"), ("payoff",)

    def support(self) -> list[Constraint]:
        return [_held_to_expiry(DIGITAL)]

    def domain(self) -> list[Constraint]:
        missing = _never("a digital payoff needs a network of the fast recipe")
        return self.networks.domain(DIGITAL, missing)

    def values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        return with_greeks(self._price, self.networks.process, options, names)

    def _price(self, options: Columns) -> Array:
        network, weights = self.networks.european.network, self.networks.european.weights
        assert isinstance(network, MixtureNetwork)
        unit = at_unit_strike(options)
        x = log_forward_moneyness(unit)
        # The smaller chance keeps its digits, and the other is 1 less that.
        cheap_sign = out_of_the_money(x)
        mixture = network.profile(weights, unit["tau"], unit, cheap_sign)
        chance = ops.where(options["payoff"] == CASH, mixture.chance(x), mixture.spot_chance(x))
        chance = ops.where(cheap_sign == options["sign"], chance, 1 - chance)
        at_expiry = self.contract.payoff(options)
        return ops.where(options["maturity"] <= 0, at_expiry, sure_payment(options) * chance)


def _has_trained_ratio(c: Columns) -> Array:
    ratio, (low, high) = c["barrier"] / c["strike"], BARRIER_RATIOS
    return (low - 1e-12 <= ratio) & (ratio <= high + 1e-12)


def _is_clear_of_barrier(c: Columns) -> Array:
    distance = barrier_side(c) * ops.log(c["spot"] / c["barrier"])
    return ~is_undecided(c) | (distance >= LEAST_CLEARANCE)


class BarrierReadout(Readout):
    """The barrier network's knock-out. A knock-in is the vanilla less that."""

    contract, role = KINDS[BARRIER], BARRIER
    features = ("payoff", "exercise_dates", "barrier", "barrier_type", "rebate", "monitoring")
    served = ("barrier", "barrier_type")

    def support(self) -> list[Constraint]:
        text = "no network prices a barrier on a digital payoff"
        return [_held_to_expiry(BARRIER), Constraint((), text, lambda c: c["payoff"] == 0)]

    def domain(self) -> list[Constraint]:
        missing = _never("a barrier needs a network trained with --contract barrier")
        low, high = BARRIER_RATIOS
        return [
            Constraint(
                ("monitoring",), "must be 0 for the network", lambda c: c["monitoring"] == 0
            ),
            Constraint(("rebate",), "must be 0 for the network", lambda c: c["rebate"] == 0),
            Constraint(
                ("barrier", "strike"),
                f"must lie in the trained range barrier/strike in [{low:g}, {high:g}]",
                _has_trained_ratio,
            ),
            Constraint(
                ("spot", "barrier"), "must be 1% apart for the network", _is_clear_of_barrier
            ),
            *self.networks.domain(BARRIER, missing),
            *self.networks.domain(EUROPEAN),
        ]

    def values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        return with_greeks(self._price, self.networks.process, options, names)

    def _price(self, options: Columns) -> Array:
        trained = self.networks.trained[BARRIER]
        vanilla = vanilla_price(self.networks.european, options)
        unit_price = trained.network.unit_price(trained.weights, at_unit_strike(options))
        knock_out = ops.minimum(ops.relu(options["strike"] * unit_price), vanilla)
        decided = ops.where(Barrier().is_held(options), vanilla, 0.0)
        undecided = ops.where(knocks_in(options), vanilla - knock_out, knock_out)
        return ops.where(is_undecided(options), undecided, decided)

    def bounded_rows(self, options: Columns) -> dict[str, Array]:
        knocked_in = is_hit(options) & knocks_in(options) & (options["maturity"] > 0)
        return {BARRIER: is_undecided(options), EUROPEAN: knocked_in}


class CustomReadout(Readout):
    """The network that was trained for a user's payoff."""

    contract, role = KINDS[CUSTOM], CUSTOM
    features, served = ("payoff", "exercise_dates"), ("payoff",)

    @property
    def payoff(self) -> CustomPayoff | None:
        return self.networks.run.european.config.custom_payoff

    def support(self) -> list[Constraint]:
        return [_held_to_expiry("payoff of your own")]

    def domain(self) -> list[Constraint]:
        text = "a payoff of your own needs a network trained with that --payoff"
        if not (payoff := self.payoff):
            return [_never(text)]
        rules = [Constraint((), text, lambda c: c["payoff"] == payoff.code)]
        if payoff.degree is None:
            text = f"must be {paper.STRIKE:g} for the network, as {payoff.name} does not scale"
            rules.append(Constraint(("strike",), text, lambda c: c["strike"] == paper.STRIKE))
        return rules + self.networks.domain(CUSTOM)

    def values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        return with_greeks(self._price, self.networks.process, options, names)

    def _price(self, options: Columns) -> Array:
        assert self.payoff
        trained, strike = self.networks.trained[CUSTOM], options["strike"]
        price = paper.STRIKE * trained.network.unit_price(trained.weights, at_unit_strike(options))
        if self.payoff.degree:
            price = price * (strike / paper.STRIKE) ** self.payoff.degree
        at_expiry = self.payoff.function(options["spot"], strike, ops) + 0 * price
        return ops.where(options["maturity"] <= 0, at_expiry, price)


READOUTS = (VanillaReadout, BarrierReadout, DigitalReadout, CustomReadout)
