"""A batch's good rows, with their sizes, and their prices after the market has moved."""

import dataclasses
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from vg_pinn.ageing import aged, settled
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.files.books import holdings
from vg_pinn.files.books.book import PricedBatch
from vg_pinn.methods.greeks import PRICE
from vg_pinn.numerics.columns import Column, Floats, Indices
from vg_pinn.options import Options
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router
from vg_pinn.risk_analysis.volatility import moved_prices


def units(priced: PricedBatch) -> Floats:
    """Of the underlying, in each row."""
    return priced.position["quantity"] * priced.position.get("multiplier", 1.0)


@dataclass(frozen=True)
class Positions:
    """Either all options, or all shares and futures. `rows` are their places in the batch, and a
    size is the worth of a rise of 1 in the price."""

    router: Router
    request: Request
    options: Options
    codes: Indices
    sizes: Floats
    rows: Indices

    @classmethod
    def pieces(cls, priced: PricedBatch, most: int) -> Iterator["Positions"]:
        """Of the rows that can gain or lose. Those that can share a method's work go together."""
        job, options, codes = priced.book.job, priced.options, priced.holdings
        sizes = units(priced) * priced.position["fx"]
        order = np.lexsort((options.columns["maturity"], options.full(options.market.which)))
        # A position of nothing cannot spoil a scenario.
        counts = (priced.valuation.methods > 0) & (sizes != 0) & (codes != holdings.CASH_CODE)
        request = dataclasses.replace(job.request, names=PRICE)
        for kind in (codes == 0, codes > 0):
            chosen = order[(counts & kind)[order]]
            for start in range(0, len(chosen), most):
                rows = chosen[start : start + most]
                yield cls(job.router, request, options.select(rows), codes[rows], sizes[rows], rows)

    @property
    def are_options(self) -> bool:
        return not self.codes[0]

    def prices(
        self,
        which: Indices,
        returns: Floats,
        years: Column = 0.0,
        vol: Column = 0.0,
        rate: Column = 0.0,
    ) -> Floats:
        """One for each of `which`, a position's place. The spot and the rate move, the years pass,
        and the implied volatility moves, in that order.

        A holder who could have exercised on the way has done so where that was worth more, as it
        is for a deep call just before an ex-date.
        """
        cells = (settled(self.options) if self.are_options else self.options).select(which)
        market = cells.market.shifted(spot=cells.columns["spot"] * returns, rate=rate)
        cells = dataclasses.replace(cells, market=market)
        if not self.are_options:
            # A share is paid its dividends, and loses nothing to them.
            codes, maturity = self.codes[which], cells.columns["maturity"]
            is_dated = (codes == holdings.FUTURE_CODE) & np.isfinite(maturity)
            later = holdings.prices(codes, aged(cells, years)) if is_dated.any() else 0.0
            return np.where(is_dated, later, market.spot)
        later_cells = aged(cells, years) if np.any(years) else cells
        prices = moved_prices(self.router, later_cells, cells.full(vol), self.request)
        if np.any(years) and (market.has_cash_dividends or cells.contract.name != VANILLA):
            for rows, own in cells.by_contract():
                could = own.can_exercise_within(cells.full(years)[rows])
                held, payoff = prices[rows], own.contract.payoff(own.columns)
                prices[rows] = np.where(could, np.maximum(held, payoff), held)
        return prices

    def scaled(self, name: str, factor: float) -> "Positions":
        """With a parameter scaled, if their model has it."""
        options = self.options
        if name not in options.parameters:
            return self
        parameters = {**options.parameters, name: factor * options.parameters[name]}
        model = options.model.scaled(name, factor)
        return dataclasses.replace(
            self, options=dataclasses.replace(options, model=model, parameters=parameters)
        )
