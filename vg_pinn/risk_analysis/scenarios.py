"""What positions gain or lose when the spot moves, and a parameter moves or days pass.

Every cell is a full repricing. As days pass, a holder who could have exercised on the way is taken
to have done so where that was worth more, as it is for a deep call just before an ex-date.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.methods.greeks import PRICE
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.options import Options
from vg_pinn.pricing.request import Request
from vg_pinn.pricing.router import Router

DAYS = "days"
# Prices that are found at a time. So many stay in the processor's cache.
_PIECE_CELLS = 100_000


@dataclass(frozen=True)
class Grid:
    """`spot_shocks` are shares of the spot. `shocks` are days passed, or shares of a parameter."""

    spot_shocks: Floats
    shocked: str
    shocks: Floats


def profits(
    router: Router, options: Options, sizes: Floats, grid: Grid, request: Request
) -> tuple[Floats, Mask]:
    """The total for each shock and spot shock; and the positions that some cell cannot price.

    Such a cell is NaN.
    """
    # The unshocked price is found with the others, so that a grid's error cancels in the profit.
    (spot_shocks, spots), (shocks, steps) = (
        np.unique([0, *axis], return_inverse=True) for axis in (grid.spot_shocks, grid.shocks)
    )
    whole, request = (
        Grid(spot_shocks, grid.shocked, shocks),
        dataclasses.replace(request, names=PRICE),
    )
    totals, failed = np.zeros((len(shocks), len(spot_shocks))), np.zeros(options.count, dtype=bool)
    # Positions that can share a method's work go into one piece.
    order = np.lexsort((options.columns["maturity"], options.full(options.market.which)))
    piece = max(_PIECE_CELLS // totals.size, 1)
    for rows in np.split(order, range(piece, options.count, piece)):
        prices = _prices(router, options.select(rows), whole, request)
        gains = prices - prices[:, steps[0], spots[0], None, None]
        totals += np.tensordot(sizes[rows], gains, 1)
        if not np.isfinite(totals).all():
            failed[rows] = ~np.isfinite(gains[:, steps[1:]][:, :, spots[1:]]).all(axis=(1, 2))
    return totals[steps[1:]][:, spots[1:]], failed


def _prices(router: Router, options: Options, grid: Grid, request: Request) -> Floats:
    """By position, shock and spot shock."""

    def at_each_spot(rows: Options) -> Options:
        cells = rows.repeated(len(grid.spot_shocks))
        return cells.shifted("spot", np.outer(rows.columns["spot"], grid.spot_shocks).ravel())

    if grid.shocked != DAYS:
        cells = at_each_spot(options)
        shocked = (_scaled(cells, grid.shocked, 1 + shock) for shock in grid.shocks)
        prices = np.array([router.value(own, request).values["price"] for own in shocked])
        return prices.reshape(len(grid.shocks), -1, len(grid.spot_shocks)).swapaxes(0, 1)
    # All the days go in one call, as one sweep of a lattice passes through them all.
    cells = at_each_spot(options.repeated(len(grid.shocks)))
    years = np.tile(np.repeat(grid.shocks / DAYS_IN_YEAR, len(grid.spot_shocks)), options.count)
    prices = router.value(cells.aged(years), request).values["price"]
    if options.market.has_cash_dividends or options.contract.name != VANILLA:
        for rows, own in cells.by_contract():
            could = own.contract.can_exercise_within(own.columns, years[rows])
            held = prices[rows]
            prices[rows] = np.where(could, np.maximum(held, own.contract.payoff(own.columns)), held)
    return prices.reshape(-1, len(grid.shocks), len(grid.spot_shocks))


def _scaled(options: Options, name: str, factor: float) -> Options:
    parameters = {**options.parameters, name: factor * options.parameters[name]}
    model = options.model.scaled(name, factor)
    return dataclasses.replace(options, model=model, parameters=parameters)
