"""The currency of each row. Amounts in several are never added without rates for them."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.books.details import Report
from vg_pinn.files.books.holdings import MISSING
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.bulk import Batch
from vg_pinn.tables.cells import is_missing
from vg_pinn.tables.table import listed


def currency_code(text: str) -> str:
    """GBp is pence, and not pounds."""
    return "GBX" if text.strip() == "GBp" else text.strip().upper()[:20]


def require_one(currencies: Collection[str]) -> None:
    if len(codes := sorted(currencies)) > 1:
        example = ",".join(f"{code}=X" for code in codes[:3])
        raise InputError(
            f"the book is in {listed(codes)}, which cannot be added up: give what one unit of each "
            f"is worth in the report's currency, as in --fx {example}."
        )


@dataclass
class Currencies:
    """`rates` are what one unit of each is worth. `seen` are those of the rows without any."""

    rates: Mapping[str, float] = field(default_factory=dict)
    seen: set[str] = field(default_factory=set)

    def factors(
        self, place: int | None, batch: Batch, bad: Collection[int], report: Report
    ) -> Floats:
        """By row. `place` is that of the currency's column."""
        if place is None:
            if self.rates:
                raise InputError("--fx needs a currency column: give --column currency=HEADER.")
            return np.ones(len(batch))
        cells, inverse = batch.distinct(place)
        codes = ["" if is_missing(cell) else currency_code(cell) for cell in cells]
        if not self.rates:
            self.seen |= {codes[i] for i in np.unique(np.delete(inverse, list(bad)))} - {""}
            require_one(self.seen)
            return np.ones(len(batch))
        factors = np.array([self.rates.get(code, np.nan) for code in codes])[inverse]
        lacking = {row: codes[inverse[row]] for row in np.flatnonzero(np.isnan(factors)).tolist()}
        report(
            ["currency"],
            {
                row: f"--fx has no rate for {code}" if code else f"{MISSING} for its currency"
                for row, code in lacking.items()
            },
        )
        return factors
