"""A chain's column of times left to expiry: its unit, and times that differ only by seconds."""

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain, known
from vg_pinn.files.columns import Column, ask_for_unit
from vg_pinn.files.times import DAY
from vg_pinn.files.units import PER_YEAR, unit_that_agrees
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import shown
from vg_pinn.tables.dates import Moment

# In years. A whole number of them, above the second, is far more likely days or months.
_LONGEST, _LONGEST_WHOLE = 15, 5
# Times this close are one expiry's, quoted a moment apart: in years, and as a share of the time.
_MOST_APART, _MOST_SHARE = 20 / PER_YEAR["minutes"], 0.02


def settle_unit(chain: Chain, column: Column | None, today: Moment | None) -> None:
    """The expiry dates, if there are any, show the unit; or that the column is something else."""
    q = chain.quotes
    years, expiry = known(q["maturity"]), q["expiry"][:, DAY]
    if not column or not years.size or (column.rank < 0 and column.unit):
        return
    if known(expiry).size:
        left, anchor = q["maturity"] * column.divisor, q["quote_date"][:, DAY].copy()
        several = np.ptp(known(expiry)) > 5
        if today and not known(anchor).size:
            anchor[:] = today.day
        elif not (several or known(anchor).size):
            anchor[:] = known(q["traded"][:, DAY]).max(initial=0) or np.nan
        if unit := unit_that_agrees(left, expiry, anchor):
            if PER_YEAR[unit] != column.divisor:
                chain.notes.append(f"by the expiries, column {shown(column.title)} is in {unit}.")
                q["maturity"] = left / PER_YEAR[unit]
            return
        if several or (known(anchor).size and not column.unit):
            chain.notes.append(f"column {shown(column.title)} disagrees with the dates: not used.")
            q["maturity"] = np.full(len(expiry), np.nan)
            return
    is_whole = (years % 1 == 0).all()
    if not column.unit and years.max() > (_LONGEST_WHOLE if is_whole else _LONGEST):
        raise InputError(
            f"column {shown(column.title)} runs to {years.max():g}, which is unlikely to be years: "
            f"{ask_for_unit(column)}."
        )
    if is_whole and not column.unit:
        chain.notes.append(f"reading the whole numbers of column {shown(column.title)} as years.")


def merged(years: Floats) -> Floats:
    """With the median of each run of times that are all but equal."""
    distinct = np.unique(known(years))
    if len(distinct) < 2:
        return years
    apart = np.diff(distinct) > np.minimum(_MOST_APART, _MOST_SHARE * distinct[1:])
    runs = np.split(distinct, np.flatnonzero(apart) + 1)
    medians = np.concatenate([np.full(len(run), run[len(run) // 2]) for run in runs] + [[np.nan]])
    return medians[np.searchsorted(distinct, years)]
