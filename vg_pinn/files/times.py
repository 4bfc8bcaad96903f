"""The time from a quote to an expiry, where either may come with a time of day and a zone.

Moments are arrays whose last axis holds the fields of a `Moment`.
"""

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.ops import Array
from vg_pinn.support.words import flag
from vg_pinn.tables.dates import DateReader, Moment, at_time

DAY, TIME, ZONE = range(3)


def flag_moment(name: str, text: object, dates: DateReader) -> Moment:
    try:
        return dates.read(str(text))
    except InputError as error:
        raise InputError(f"{flag(name)}: {error}.") from None


def with_time(moments: Array, clock: str, rows: Array | bool = True) -> Array:
    """Gives those of the `rows` that have no time of day this one, such as "16:00 ET"."""
    moments = moments.copy()
    lacking = rows & np.isnan(moments[:, TIME]) & np.isfinite(moments[:, DAY])
    days, inverse = np.unique(moments[lacking, DAY], return_inverse=True)
    try:
        moments[lacking] = np.reshape([at_time(day, clock) for day in days], (-1, 3))[inverse]
    except InputError as error:
        raise InputError(f"--expiry-time: {error}.") from None
    return moments


def years_between(start: Array, end: Array) -> Array:
    """Whole days, unless both have a time of day. Zones count if both have one."""
    day, time, zone = np.moveaxis(np.asarray(end) - np.asarray(start), -1, 0)
    return (day + np.nan_to_num(time - np.nan_to_num(zone))) / DAYS_IN_YEAR


def one_lacks(field: int, start: Array, end: Array) -> Array:
    """Where just one of the two has its TIME; or both have that, and just one its ZONE."""
    known = np.isfinite(np.asarray(end) - np.asarray(start))[..., field - 1]
    return known & (
        np.isnan(np.asarray(start)[..., field]) != np.isnan(np.asarray(end)[..., field])
    )


ONE_ZONE_NOTE = "only one of the quote time and the expiry time has a zone: taking it for both."
