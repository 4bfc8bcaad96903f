"""The futures that an exchange's daily file lists among its options. They give the forwards."""

import re
from collections.abc import Sequence

import numpy as np

from vg_pinn.files.chains.chain import Quotes
from vg_pinn.files.times import DAY
from vg_pinn.numerics.columns import Mask

# NSE writes FUTIDX and FUTSTK, or IDF and STF; and XX for their kind.
_FUTURE = re.compile(r"\s*(f|fut|futures?|fut[a-z]{3}|idf|stf|xx|ff)\s*", re.IGNORECASE)


def find_futures(record: Quotes, cells: Sequence[Sequence[str]]) -> Mask:
    """The rows that have no strike, and say that they are futures. `cells` are the columns."""
    found = ~(record["strike"] > 0) & np.isnan(record["symbol_strike"])
    for row in np.flatnonzero(found).tolist():
        found[row] = any(_FUTURE.fullmatch(column[row][:20]) for column in cells)
    return found


def lend_forwards(record: Quotes, futures: Mask) -> bool:
    """Gives options the price of the future with their underlying, expiry and quote date.

    It says whether any got one.
    """
    price = np.where(record["volume"] == 0, np.nan, record["last"])
    for better in (record["settle"], record["price"], 0.5 * (record["bid"] + record["ask"])):
        price = np.where(better > 0, better, price)
    days = (np.nan_to_num(record[name][:, DAY]) for name in ("expiry", "quote_date"))
    keys = list(zip(record["root"], *days, strict=True))
    prices = {keys[row]: price[row] for row in np.flatnonzero(futures & (price > 0))}
    lent = np.array([prices.get(key, np.nan) for key in keys])
    rows = np.isnan(record["forward"]) & np.isfinite(lent) & ~futures
    record["forward"][rows] = lent[rows]
    return bool(rows.any())
