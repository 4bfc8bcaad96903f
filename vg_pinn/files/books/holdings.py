"""Rows that are no options: shares, futures and cash. They need no model.

Any book may have them, by its `kind` column.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vg_pinn.market.market import RATES
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options
from vg_pinn.support.words import as_word

MISSING = "the value is missing"


@dataclass(frozen=True)
class Holding:
    """`words` are the ways to write its kind. It `needs` some cells, and `may_have` others."""

    words: tuple[str, ...]
    needs: tuple[str, ...] = ()
    may_have: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return self.words[0]

    def minds(self, role: str, problem: str) -> bool:
        """Its other cells may be empty, or hold anything."""
        if role in self.may_have:
            return problem != MISSING
        return role in ("quantity", "side", "currency", *self.needs)


STOCK = Holding(("stock", "stocks", "stk", "share", "shares", "equity", "etf"), ("spot",))
CASH = Holding(("cash",))
FUTURE = Holding(
    ("future", "futures", "fut"),
    ("spot", "multiplier"),
    ("expiry", "maturity", "quote_date", *RATES),
)
# A row's code is its place here, counted from 1. An option's is 0.
HOLDINGS = (STOCK, CASH, FUTURE)
STOCK_CODE, CASH_CODE, FUTURE_CODE = 1, 2, 3
_CODES = {word: code for code, holding in enumerate(HOLDINGS, 1) for word in holding.words}
# For polars too.
PATTERN = rf"(?i)^\s*({'|'.join(_CODES)})\s*$"


def holding_code(cell: str) -> int:
    return _CODES.get(as_word(cell[:20]), 0)


def values(codes: Indices, rows: Options, names: Iterable[str]) -> dict[str, Floats]:
    """The price of one unit, and its Greeks.

    A future with an expiry is the forward of the spot. The spot of one without is its own price.
    """
    market, maturity = rows.market, rows.full(rows.terms["maturity"])
    is_dated = (codes == FUTURE_CODE) & np.isfinite(maturity)
    known = {
        "price": np.where(codes == CASH_CODE, 1.0, market.spot),
        "delta": 1.0 * (codes != CASH_CODE),
    }
    if is_dated.any():
        years, instant = np.where(is_dated, maturity, 0.0), 1e-6
        with np.errstate(all="ignore"):
            growth = market.growth(years)
            forward = (market.spot - market.cash_value(years)) * growth
            carry = np.log(market.growth(0 * years + instant)) / instant
            # The dividends' present value falls as the rate rises.
            up = market.shifted(rate=instant)
            rho = ((up.spot - up.cash_value(years)) * up.growth(years) - forward) / instant
        own = {"price": forward, "delta": growth, "theta_time": -carry * market.spot * growth}
        own |= {"rho": rho, "d_dividend": -rho}
        known = {k: np.where(is_dated, column, known.get(k, 0.0)) for k, column in own.items()}
    return {name: known.get(name, np.zeros(len(codes))) for name in names}


def prices(codes: Indices, rows: Options) -> Floats:
    return values(codes, rows, ["price"])["price"]
