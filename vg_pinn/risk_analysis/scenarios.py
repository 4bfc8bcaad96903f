"""What positions gain or lose when the spot moves, and a parameter moves or days pass."""

from dataclasses import dataclass

import numpy as np

from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import rules
from vg_pinn.pricing.engine import CHECKS, Engine
from vg_pinn.pricing.greeks import PRICE
from vg_pinn.pricing.terms_engine import TermsEngine, zero_rates

DAYS = "days"
# Positions priced at a time. With all their spots, they stay in the processor's cache.
_PIECE = 4096


@dataclass(frozen=True)
class Grid:
    """`spot_shocks` are shares of the spot. `shocks` are days passed, or shares of a parameter."""

    spot_shocks: Array
    shocked: str
    shocks: Array


def profits(
    engine: Engine,
    options: Columns,
    prices: Array,
    sizes: Array,
    grid: Grid,
    method: str,
    rtol: float | None,
) -> tuple[Array, Array]:
    """The total for each shock and spot shock; and the positions that some cell cannot price.

    Such a cell is NaN.
    """
    totals = np.zeros((len(grid.shocks), len(grid.spot_shocks)))
    failed, count = np.zeros(len(prices), dtype=bool), len(grid.spot_shocks)
    for start in range(0, len(prices), _PIECE):
        rows = slice(start, start + _PIECE)
        spread = {name: np.repeat(column[rows], count) for name, column in options.items()}
        spread["spot"] = np.outer(options["spot"][rows], 1 + grid.spot_shocks).ravel()
        for total, shock in zip(totals, grid.shocks, strict=True):
            shocked = _prices(*_shocked(engine, spread, grid.shocked, shock), method, rtol)
            gains = shocked.reshape(-1, count) - prices[rows, None]
            total += sizes[rows] @ gains
            if not np.isfinite(total).all():
                failed[rows] |= ~np.isfinite(gains).all(axis=1)
    return totals, failed


def _shocked(engine: Engine, options: Columns, name: str, shock: float) -> tuple[Engine, Columns]:
    if name != DAYS:
        return engine.under(engine.process.scaled(name, 1 + shock)), {
            **options,
            name: options[name] * (1 + shock),
        }
    wait = shock / DAYS_IN_YEAR
    # Rounding must not leave an instant of life, which only the reference pricer would take.
    left = options["maturity"] - wait
    later = {**options, "maturity": np.where(left > 1e-12, left, 0.0)}
    if isinstance(engine, TermsEngine):
        engine = TermsEngine(engine, [terms.later(wait) for terms in engine.terms])
        later |= zero_rates(engine.terms, later)
    return engine.under(engine.process.later(wait)), later


def _prices(engine: Engine, options: Columns, method: str, rtol: float | None) -> Array:
    count = len(options["sign"])
    prices, finite = np.full(count, np.nan), False
    if method in CHECKS:
        values, finite = engine.attempt(
            options, count, PRICE, options["american"].any(), method, rtol
        )
        prices = values["price"]
    if not finite and method != "network":
        rows = np.flatnonzero(~np.isfinite(prices))
        with np.errstate(all="ignore"):
            rows = rows[rules.all_hold(engine.validity, select_rows(options, rows))]
        some = select_rows(options, rows)
        prices[rows] = engine.values(some, engine.uses_network(some, method, rtol), False)["price"]
    return prices
