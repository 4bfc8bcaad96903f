"""The Fourier integral, as a pricing method."""

from collections.abc import Iterator, Sequence
from typing import ClassVar

import numpy as np

from vg_pinn.contracts.bermudan import is_bermudan
from vg_pinn.contracts.digital import DIGITAL
from vg_pinn.contracts.payoffs import present_values
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values, rounding_error
from vg_pinn.methods.flat_rates import at_zero_rates
from vg_pinn.methods.fourier.digital import digital_values
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.methods.greeks import greeks_of
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options

# What the tests hold it to, as a share of the discounted strike or payment.
_ERRORS = {VANILLA: 1e-9, DIGITAL: 1e-8}
# In ln(spot), and as a share of a standard deviation.
_LEAST_SCALE, _LEAST_SHARE = 1e-4, 0.01


class Fourier(Method):
    """For contracts that depend only on the spot at expiry, under any model."""

    contracts: ClassVar[Names] = (VANILLA, DIGITAL)
    needs = Supply.CHARACTERISTIC_FUNCTION

    def objections(self, options: Options) -> Iterator[Objection]:
        yield from super().objections(options)
        early = options.columns["american"] > 0
        if options.contract.name != VANILLA:
            early = early | is_bermudan(options.columns)
        elif early.any():
            early = early & options.waiting_can_cost()
        text = f"{options.contract.title} is offered with European exercise only"
        yield Objection(early, f"{text}: give exercise='european'")
        yield Objection(options.pays_cash(), "it takes no cash_dividends")

    def own_greeks(self, options: Options) -> Names:
        return tuple(greeks_of(options.model))

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        first, *others = (
            digital_values(self, case, names)
            if case.contract.name == DIGITAL
            else european_option_values(case, names)
            for case in cases
        )
        return [first | {ERROR: self.promise(cases[0])}, *others]

    def promise(self, options: Options) -> Floats:
        c = options.columns
        unit = options.contract.unit(c) * (present_values(c)[1] / c["strike"])
        error = _ERRORS[options.contract.name] * unit + rounding_error(c)
        return np.where(c["maturity"] > 0, error, 0.0)

    def spot_scale(self, options: Options) -> Floats:
        """Paths that hardly move can leave a kink in the price, which a bump must not span."""
        c, deviation = options.columns, super().spot_scale(options)
        x = np.log(c["spot"] / c["strike"]) + (c["rate"] - c["dividend"]) * c["maturity"]
        clear = np.abs(x - options.model.kink(c["maturity"], c)) + _LEAST_SHARE * deviation
        return np.fmax(np.fmin(deviation, clear), np.minimum(deviation, _LEAST_SCALE))


def european_option_values(options: Options, names: Names) -> Values:
    """The named values of each row as a European put or call, without its cash dividends."""

    def formula(names: Names) -> Values:
        greeks = not {"price", "delta", "gamma"}.issuperset(names)
        in_spot = 2 if "gamma" in names else int("delta" in names)
        values = european_values(options.model, options.columns, greeks, in_spot)
        return {name: values[name] for name in names}

    return at_zero_rates(formula, options, names)
