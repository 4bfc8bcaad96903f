"""Digitals: 1, or the spot, if the option ends in the money."""

from collections.abc import Sequence

from vg_pinn.contracts.features import CASH, DIGITAL
from vg_pinn.contracts.vanilla import exercise_value, present_values
from vg_pinn.methods.fourier.digital import DIGITAL_ERROR, digital_values
from vg_pinn.methods.lattice.american import Effort
from vg_pinn.models import Constraint
from vg_pinn.networks.mixture import MixtureNetwork, log_forward_moneyness, out_of_the_money
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing.contracts.base import Contract
from vg_pinn.pricing.formulas import at_unit_strike
from vg_pinn.pricing.greeks import with_greeks

_NO_MIXTURE = Constraint(
    (), "a digital needs a network of the fast recipe", lambda c: c["payoff"] == 0
)


def _payment(options: Columns, spot: Array) -> Array:
    return ops.where(options["payoff"] == CASH, 1.0, spot)


class Digital(Contract):
    features = served = ("payoff",)
    role = DIGITAL

    def claims(self, options: Columns) -> Array:
        return options["payoff"] > 0

    def offered(self) -> list[Constraint]:
        refusal = "a digital is offered with European exercise only: give exercise='european'"
        return [Constraint((), refusal, lambda c: c["american"] == 0)]

    def domain(self) -> list[Constraint]:
        return self.networks.domain(DIGITAL, _NO_MIXTURE)

    def network_values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        if DIGITAL not in self.networks.trained:
            return super().network_values(options, names)
        return with_greeks(self._price, self.process, options, names)

    def _price(self, options: Columns) -> Array:
        network, weights = self.networks.european.network, self.networks.european.weights
        assert isinstance(network, MixtureNetwork)
        unit, is_cash = at_unit_strike(options), options["payoff"] == CASH
        x = log_forward_moneyness(unit)
        # The smaller chance keeps its digits, and the other is 1 less that.
        cheap_sign = out_of_the_money(x)
        mixture = network.profile(weights, unit["tau"], unit, cheap_sign)
        chance = ops.where(is_cash, mixture.chance(x), mixture.spot_chance(x))
        chance = ops.where(cheap_sign == options["sign"], chance, 1 - chance)
        at_expiry = ops.where(exercise_value(options) > 0, _payment(options, options["spot"]), 0.0)
        return ops.where(options["maturity"] <= 0, at_expiry, self._most(options) * chance)

    def _most(self, options: Columns) -> Array:
        asset, cash = present_values(options)
        return ops.where(options["payoff"] == CASH, cash / options["strike"], asset)

    def unit(self, options: Columns) -> Array:
        return _payment(options, options["strike"])

    def time_value(self, options: Columns, price: Array) -> Array:
        """How far the price is from nothing, or from a sure payment."""
        return ops.minimum(price, self._most(options) - price)

    def reference_values(
        self, options: Columns, names: Sequence[str], effort: Effort
    ) -> dict[str, Array]:
        return digital_values(self.process, options, names)

    def reference_error(self, options: Columns) -> Array:
        return DIGITAL_ERROR * self.unit(options) * present_values(options)[1] / options["strike"]
