"""The time from a quote to an expiry, where either may come with a time of day and a zone.

Moments are arrays whose last axis holds the fields of a `Moment`.
"""

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.support.words import flag
from vg_pinn.tables.dates import DateReader, Moment, at_time

DAY, TIME, ZONE = range(3)


def flag_moment(name: str, text: object, dates: DateReader) -> Moment:
    try:
        return dates.read(str(text))
    except InputError as error:
        raise InputError(f"{flag(name)}: {error}.") from None


def midnight_as_date(expiries: Floats) -> Floats:
    """Programs store a date as its midnight, and no option expires then."""
    if not (midnight := expiries[:, TIME] == 0).any():
        return expiries
    expiries = expiries.copy()
    expiries[midnight, TIME] = np.nan
    # A zone other than UTC is the exchange's, and so that of any time given later.
    expiries[midnight & (expiries[:, ZONE] == 0), ZONE] = np.nan
    return expiries


def on_clock_of(moments: Floats, others: Floats) -> Floats:
    """The same instants in the others' zones, where both have one."""
    shift = np.nan_to_num(others[:, ZONE] - moments[:, ZONE]) * np.isfinite(moments[:, TIME])
    if not shift.any():
        return moments
    days, time = np.divmod(np.round(moments[:, TIME] + shift, 12), 1)
    return np.column_stack([moments[:, DAY] + np.nan_to_num(days), time, moments[:, ZONE] + shift])


def with_time(moments: Floats, clock: str, rows: Mask | bool = True) -> Floats:
    """Gives those of the `rows` that have no time of day this one, such as "16:00 ET"."""
    moments = moments.copy()
    lacking = rows & np.isnan(moments[:, TIME]) & np.isfinite(moments[:, DAY])
    days, inverse = np.unique(moments[lacking, DAY], return_inverse=True)
    try:
        timed = np.reshape([at_time(day, clock) for day in days], (-1, 3))[inverse]
    except InputError as error:
        raise InputError(f"--expiry-time: {error}.") from None
    moments[lacking] = np.where(np.isnan(timed), moments[lacking], timed)
    return moments


def years_between(start: Floats | Moment, end: Floats | Moment) -> Floats:
    """Whole days, unless both have a time of day. Zones count if both have one."""
    day, time, zone = np.moveaxis(np.asarray(end) - np.asarray(start), -1, 0)
    return (day + np.nan_to_num(time - np.nan_to_num(zone))) / DAYS_IN_YEAR


def one_lacks(field: int, start: Floats | Moment, end: Floats | Moment) -> Mask:
    """Where just one of the two has its TIME; or both have that, and just one its ZONE."""
    known = np.isfinite(np.asarray(end) - np.asarray(start))[..., field - 1]
    return known & (
        np.isnan(np.asarray(start)[..., field]) != np.isnan(np.asarray(end)[..., field])
    )


ONE_ZONE_NOTE = "only one of the quote time and the expiry time has a zone: taking it for both."
