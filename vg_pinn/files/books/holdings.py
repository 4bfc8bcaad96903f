"""Rows that are no options: shares and cash. Their value is linear in the spot, and needs no model.

Any book may have them, by its `kind` column. A new kind is one more entry in `HOLDINGS`.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from vg_pinn.numerics.columns import Column, Floats, Indices
from vg_pinn.support.words import as_word


@dataclass(frozen=True)
class Holding:
    """One unit is worth `cash + delta * spot`. `words` are the ways to write its kind."""

    words: tuple[str, ...]
    delta: float
    cash: float

    @property
    def name(self) -> str:
        return self.words[0]

    def reads(self, role: str) -> bool:
        """Its other cells may be empty, or hold anything."""
        return role in ("quantity", "side") or (role == "spot" and self.delta != 0)


STOCK = Holding(("stock", "stocks", "stk", "share", "shares", "equity", "etf"), delta=1, cash=0)
CASH = Holding(("cash",), delta=0, cash=1)
# A row's code is its place here, counted from 1. An option's is 0.
HOLDINGS = (STOCK, CASH)
_CODES = {word: code for code, holding in enumerate(HOLDINGS, 1) for word in holding.words}
# For polars too.
PATTERN = rf"(?i)^\s*({'|'.join(_CODES)})\s*$"


def holding_code(cell: str) -> int:
    return _CODES.get(as_word(cell[:20]), 0)


def deltas(codes: Indices) -> Floats:
    return np.array([0.0, *(holding.delta for holding in HOLDINGS)])[codes]


def exposures(codes: Indices, spot: Column) -> Floats:
    """What one unit gains as the spot doubles. Cash has no spot."""
    return np.where(deltas(codes) != 0, deltas(codes) * spot, 0.0)


def values(codes: Indices, spot: Column, names: Iterable[str]) -> dict[str, Floats]:
    """The price of one unit, its delta, and 0 for any other Greek."""
    price = np.array([0.0, *(holding.cash for holding in HOLDINGS)])[codes] + exposures(codes, spot)
    known = {"price": price, "delta": deltas(codes)}
    return {name: known.get(name, np.zeros(len(codes))) for name in names}
