"""Facts about listed options that follow from the underlying's name."""

import re
import unicodedata

import numpy as np

from vg_pinn.numerics.columns import Floats, Mask

# Series that settle at the close, on an index whose own root settles at the open.
AFTERNOON_ROOTS = {"SPXW": "SPX", "SPXPM": "SPX", "SPXQ": "SPX", "NDXP": "NDX", "RUTW": "RUT"}
MORNING_ROOTS = {"SPX", "NDX", "RUT", "DJX", "VIX", "VIXW"}
_FAMILIES = AFTERNOON_ROOTS | {"VIXW": "VIX"}
# Listed in the same symbols as American options are.
EUROPEAN_INDICES = {"SPX", "XSP", "NDX", "XND", "RUT", "MRUT", "DJX", "VIX", "XEO", "MXEA", "MXEF"}
EUROPEAN_INDICES |= {"NANOS", "SX5E", "DAX", "NIFTY", "BANKNIFTY"}
_COIN = re.compile(r"(BTC|XBT|ETH|SOL|XRP|BNB|DOGE|ADA|MATIC|LTC)([-_/]?USD[TC]?)?")


def underlying_name(text: str) -> str:
    return unicodedata.normalize("NFKC", text).strip().upper().removesuffix(".")


def family(root: str) -> str:
    """The underlying of a series: SPX for SPXW."""
    return _FAMILIES.get(root := root.lstrip("$^._"), root)


def is_coin(root: str | None) -> bool:
    return bool(root and _COIN.fullmatch(root))


def is_monthly_expiry(days: Floats, days_late: int = 0) -> Mask:
    """Which day numbers are so many days after their month's third Friday."""
    fridays = np.nan_to_num(days, nan=1).astype(int) - days_late
    dates = np.datetime64("0001-01-01") + (fridays - 1)
    of_month = (dates - dates.astype("datetime64[M]")).astype(int) + 1
    # Day 5 of the calendar was a Friday.
    return (fridays % 7 == 5) & (of_month >= 15) & (of_month <= 21)
