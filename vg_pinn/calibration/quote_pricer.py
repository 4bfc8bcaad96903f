"""A model's prices of a chain's quotes, with the region that its parameters are fitted in."""

import dataclasses
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.calibration.controls import Controls
from vg_pinn.calibration.space import Bounds
from vg_pinn.errors import InputError
from vg_pinn.market.market import RATES, Market, Underlying
from vg_pinn.methods.base import Names, Values, unopposed
from vg_pinn.methods.fourier.shared_contour import SharedContour
from vg_pinn.models.process import Process, Supply
from vg_pinn.models.region import Region
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Columns
from vg_pinn.options import MARKET_INPUTS, Options
from vg_pinn.pricing.router import Router

# Two columns that quotes may have. With cash dividends, their `dividend` is the yield that gives
# the same forward, and this is the yield beside the cash.
NET_YIELD = "net yield"
# The exact price less the quick one. It hardly depends on the parameters.
CORRECTION = "price correction"
# It is renewed at most so often, until it changes by less than so many volatility points.
CORRECTION_ROUNDS, SETTLED_CORRECTION = 4, 0.05
QUOTE_TERMS = (*MARKET_INPUTS, "sign", "american")


def net_yield(quotes: FloatColumns) -> Floats:
    return quotes[NET_YIELD if NET_YIELD in quotes else "dividend"]


@dataclass(frozen=True)
class QuotePricer:
    """Under the method "auto", the network prices at flat rates, and the quotes' CORRECTION makes
    up for the `underlying`'s curves and cash dividends. Under "reference", those are priced.

    A grid with a variance is too slow to search on. There, `quick_values` leaves early exercise and
    the calendar to the CORRECTION in every quote that is not the network's.
    """

    router: Router
    region: Region
    method: str
    underlying: Underlying
    controls: Controls
    # The network's region, before the controls' bounds narrow it.
    trained: Region
    is_widened: bool = False

    @classmethod
    def of(
        cls, router: Router, exercise: str, method: str, underlying: Underlying, controls: Controls
    ) -> "QuotePricer":
        """In the region of the network for that exercise, unless the bounds leave nothing of it."""
        region = router.run.roles.get(exercise, router.run.european).config.region
        narrowed = _narrowed(region, controls.bounds)
        router = router.asking_first(SharedContour())
        own = cls(router, narrowed or region, method, underlying, controls, region)
        return own if narrowed else own.widened()

    def exact(self) -> "QuotePricer":
        return dataclasses.replace(self, method="reference")

    def widened(self) -> "QuotePricer":
        """By the reference pricer, in a region far wider than the network's."""
        ranges = dict(self.trained.widened.ranges)
        for name in ranges.keys() & self.controls.bounds.keys():
            (low, high), far = self.controls.bounds[name], ranges[name]
            ranges[name] = (
                low if np.isfinite(low) else min(far[0], high),
                high if np.isfinite(high) else max(far[1], low),
            )
        region = Region(self.trained.process, ranges)
        return dataclasses.replace(self.exact(), region=region, is_widened=True)

    def under(self, process: Process) -> "QuotePricer":
        """By the reference pricer, under a model with the same parameters."""
        return dataclasses.replace(self.exact(), region=Region(process, self.region.ranges))

    def european_prices(self, quotes: FloatColumns, parameters: Columns) -> Floats:
        """By the reference pricer, with a yield for any cash dividends."""
        options = self.flat_options({**quotes, "american": 0 * quotes["american"]}, parameters)
        return self.router.values_by(False, options)["price"]

    def flat_options(self, quotes: FloatColumns, parameters: Columns) -> Options:
        return Options.of(
            self.region.process, {**{k: quotes[k] for k in QUOTE_TERMS}, **parameters}
        )

    def options(self, quotes: FloatColumns, parameters: Columns) -> Options:
        """In the underlying's own market."""
        options, curves = self.flat_options(quotes, parameters), self.underlying.curves
        if not (curves or self.underlying.cash_dividends):
            return options
        zero_rates = {"rate": quotes["rate"], "dividend": net_yield(quotes)}
        rate, dividend = (
            np.round(zero_rates[k] - curves[k](quotes["maturity"]), 12)
            if k in curves
            else zero_rates[k]
            for k in RATES
        )
        market = Market(quotes["spot"], rate, dividend, (self.underlying,))
        return dataclasses.replace(options, market=market)

    def routes(self, quotes: FloatColumns) -> Mask:
        """The network's quotes. They are fixed for a whole fit, to keep its objective smooth."""
        if self.method == "reference":
            return np.zeros(len(quotes["sign"]), dtype=bool)
        options = self.flat_options(
            quotes, self.region.process.from_coordinates(self.region.centre)
        )
        with np.errstate(all="ignore"):
            return unopposed(self.router.network.objections(options), options.count)

    def values(
        self, quotes: FloatColumns, parameters: Columns, greeks: Sequence[str] = ()
    ) -> Values:
        names = ("price", *greeks)
        if self.method == "reference":
            return self.router.values_by(False, self.options(quotes, parameters), names)
        return self._at_flat_rates(quotes, parameters, names, self.routes(quotes))

    def quick_values(
        self, quotes: FloatColumns, parameters: Columns, greeks: Sequence[str], routes: Mask
    ) -> Values:
        """What a search minimises."""
        if self._has_variance:
            quotes = {**quotes, "american": quotes["american"] * routes}
        elif self.method == "reference":
            return self.values(quotes, parameters, greeks)
        return self._at_flat_rates(quotes, parameters, ("price", *greeks), routes)

    def needs_correction(self, quotes: FloatColumns, parameters: Columns) -> bool:
        """Whether the quick values leave something out."""
        if self._has_variance and (quotes["american"] * ~self.routes(quotes)).any():
            return True
        is_flat = self._has_variance or self.method != "reference"
        return is_flat and bool(self.options(quotes, parameters).needs_calendar().any())

    @property
    def _has_variance(self) -> bool:
        return Supply.VARIANCE in self.region.process.supplies

    def _at_flat_rates(
        self, quotes: FloatColumns, parameters: Columns, names: Names, routes: Mask
    ) -> Values:
        values = self.router.values_by(routes, self.flat_options(quotes, parameters), names)
        return values | {"price": values["price"] + quotes.get(CORRECTION, 0.0)}


def _narrowed(region: Region, bounds: Bounds) -> Region | None:
    """None if nothing is left, or a bound is not on a side of the box."""
    ranges = dict(region.ranges)
    for name, (low, high) in bounds.items():
        if name not in region.box or low > ranges[name][1] or high < ranges[name][0]:
            return None
        ranges[name] = (max(low, ranges[name][0]), min(high, ranges[name][1]))
    try:
        narrowed = Region(region.process, ranges) if bounds else region
        return narrowed if narrowed.centre else None
    except InputError:
        return None
