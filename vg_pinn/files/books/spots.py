"""The spot that a flag gives: to the rows of one underlying, or to each underlying by its name."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.columns import Column
from vg_pinn.files.listings import family, underlying_name
from vg_pinn.files.symbols import read_symbol
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.tables.cells import is_missing
from vg_pinn.tables.numbers import is_number
from vg_pinn.tables.table import listed

if TYPE_CHECKING:
    from vg_pinn.tables.bulk import Batch

# A column of symbols may hold the user's own codes for the options, such as OPT-17.
_TICKER = re.compile(r"[$^]?[A-Z&]{1,12}([./ -][A-Z][A-Za-z]{0,5}){0,2}|\d{4,6}\.[A-Z]{1,2}")


@dataclass
class GivenSpots:
    """`source` says where they are from. `spots` has one for each name, or one under ""."""

    source: str
    spots: Mapping[str, float]
    underlying: Column | None
    # Those that have taken the one spot so far.
    _takers: set[str] = field(default_factory=set)

    def __post_init__(self) -> None:
        if "" not in self.spots and not self.underlying:
            raise InputError(f"{self.source} names underlyings, but the book has no such column.")

    def fill(
        self,
        spot: Floats,
        gaps: Mask,
        overridden: Mask,
        batch: "Batch",
        report: Callable[[Sequence[str], Mapping[int, str]], None],
    ) -> Floats:
        """Fills the `gaps`. A named spot also replaces those of the rows that are `overridden`."""
        if not self.underlying or not (gaps | overridden).any():
            return np.where(gaps, self.spots.get("", np.nan), spot)
        cells, inverse = batch.distinct(self.underlying.place)
        names = list(map(self._name_in, cells))
        if "" in self.spots:
            self._takers |= {names[i] for i in np.unique(inverse[gaps]).tolist()} - {""}
            if len(self._takers) > 1:
                first, second = sorted(self._takers)[:2]
                raise InputError(
                    f"{self.source} gives one price, but the book is on {len(self._takers):,} "
                    f"underlyings: {listed(sorted(self._takers))}. Add a spot column, or give "
                    f"each its own, as in --spot {first}=100,{second}=50."
                )
            return np.where(gaps, self.spots[""], spot)
        named = np.array([self.spots.get(name, np.nan) for name in names])[inverse]
        lacking = np.flatnonzero(gaps & np.isnan(named)).tolist()
        report(
            ["spot"],
            {row: f"{self.source} has no price for {names[inverse[row]]!r}" for row in lacking},
        )
        return np.where((gaps | overridden) & np.isfinite(named), named, spot)

    def _name_in(self, cell: str) -> str:
        """Empty if the cell names no underlying."""
        if symbol := read_symbol(cell):
            return family(symbol.root)
        name = family(underlying_name(cell[:100]))
        may_be_code = self.underlying and self.underlying.title.strip().lower() in (
            "symbol",
            "ticker",
        )
        is_name = _TICKER.fullmatch(cell.strip()[:100]) if may_be_code else not is_number(cell)
        return name if name in self.spots or (is_name and not is_missing(cell)) else ""
