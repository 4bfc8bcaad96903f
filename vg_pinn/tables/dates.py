"""Dates and times as people write them, in any locale. What is ambiguous is refused."""

import datetime
import math
import re
import zoneinfo
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import NamedTuple

from vg_pinn.errors import InputError
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS, shown
from vg_pinn.tables.numbers import is_number

DATE_ORDERS = ("dmy", "mdy")
EXCEL_EPOCH, EXCEL_1904_EPOCH = (
    datetime.date(*d).toordinal() for d in ((1899, 12, 30), (1904, 1, 1))
)
_UNIX_EPOCH = datetime.date(1970, 1, 1).toordinal()
_SECONDS = 86_400

_MONTH_NAMES = (
    "january february march april may june july august september october november december"
)
_MONTHS = {"sept": 9} | {
    spelling: number
    for number, name in enumerate(_MONTH_NAMES.split(), 1)
    for spelling in (name, name[:3])
}
# Hours ahead of UTC; or the place, where that depends on the season.
_ZONES: dict[str, float | str] = {
    **{"Z": 0, "UTC": 0, "GMT": 0, "BST": 1, "CET": 1, "CEST": 2, "EET": 2, "EEST": 3, "MSK": 3},
    **{"IST": 5.5, "HKT": 8, "SGT": 8, "JST": 9, "KST": 9, "AEST": 10, "AEDT": 11},
    **{"EST": -5, "EDT": -4, "CST": -6, "CDT": -5, "MST": -7, "MDT": -6, "PST": -8, "PDT": -7},
    **{"ET": "America/New_York", "CT": "America/Chicago", "PT": "America/Los_Angeles"},
}
TIME = r"(\d{1,2}):(\d\d)(?::(\d\d(?:[.,]\d+)?))? ?(?:([AaPp])\.?[Mm]\b\.?)?"
_TIME = re.compile(TIME + r" ?(.*)")
_TIME_START = re.compile(r"(?:T|[ ,_@]+(?:at )?)(?=\d{1,2}:\d\d)")
_COMPACT = re.compile(r"(\d{8})T?(\d\d)(\d\d)(\d\d)(Z|[+-]\d{4})?")
_OFFSET = re.compile(r"(?:UTC|GMT)? ?([+-])(\d{1,2})(?::?(\d\d))?(?: .*|\[.*)?")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})")
_DAY_NUMBER = re.compile(r"[3-7]\d{4}(?:[.,]\d+)?")
_STAMP = re.compile(r"\d{10}(?:\d{3}){0,3}(?:\.\d*)?|\d\.\d+[eE]\+?(?:0?9|12|15|18)")


class Moment(NamedTuple):
    """`day` is the day number on the writer's own calendar. `time` is the share of that day gone,
    and `zone` how far its clock is ahead of UTC, in days. Each is NaN if it is not given."""

    day: float
    time: float = math.nan
    zone: float = math.nan

    def __str__(self) -> str:
        date = datetime.date.fromordinal(int(self.day)).isoformat()
        return date if math.isnan(self.time) else f"{date} {self.clock}"

    @property
    def clock(self) -> str:
        minutes, seconds = divmod(min(round(self.time * _SECONDS), _SECONDS - 1), 60)
        text = "{:02}:{:02}".format(*divmod(minutes, 60)) + (f":{seconds:02}" if seconds else "")
        if math.isnan(self.zone):
            return text
        hours, minutes = divmod(round(abs(self.zone) * 1440), 60)
        return f"{text}{'-' if self.zone < 0 else '+'}{hours:02}:{minutes:02}"


NEVER = Moment(math.nan)


def at_time(day: float, text: str) -> Moment:
    """That day at a time such as 16:00, 4:00 PM ET or 08:00:00+00:00."""
    match = _TIME.fullmatch(text.strip()[:MAX_VALUE_CHARACTERS])
    hour, minute, second = (
        (float((part or "0").replace(",", ".")) for part in match.groups()[:3])
        if match
        else (99, 0, 0)
    )
    if not match or hour > (12 if match[4] else 23) or minute > 59 or second >= 61:
        raise InputError(f"{shown(text)} is not a time of day: write it as HH:MM, with any zone")
    if match[4]:
        hour = hour % 12 + 12 * (match[4].lower() == "p")
    time = (3600 * hour + 60 * minute + second) / _SECONDS
    return Moment(day, time, _zone(match[5].strip("[]() "), day + time))


def _zone(name: str, when: float) -> float:
    if not name:
        return math.nan
    if (offset := _OFFSET.fullmatch(name)) and int(offset[2]) <= 14:
        return float(offset[1] + "1") * (int(offset[2]) + int(offset[3] or 0) / 60) / 24
    known = _ZONES.get(name.upper(), name)
    if not isinstance(known, str):
        return known / 24
    try:
        local = datetime.datetime.min + datetime.timedelta(when - 1)
        ahead = zoneinfo.ZoneInfo(known).utcoffset(local) or datetime.timedelta()
    except (KeyError, ValueError, OSError, OverflowError):
        raise InputError(f"{shown(name)} is not a known time zone: write it as +01:00") from None
    return ahead.total_seconds() / _SECONDS


def day_number(year: str, month: str, day: str) -> int | None:
    """The month may be an English name. Two digits of a year are from 1969 to 2068."""
    if not (year.isdecimal() and len(year) in (2, 4) and day.isdecimal() and len(day) <= 2):
        return None
    century = 0 if len(year) == 4 else 1900 if int(year) >= 69 else 2000
    number = int(month) if month.isdecimal() and len(month) <= 2 else _MONTHS.get(month.lower(), 0)
    try:
        return datetime.date(century + int(year), number, int(day)).toordinal()
    except ValueError:
        return None


def _days(text: str) -> dict[str, int]:
    """The day under each order that gives one. The key is "" where order plays no part."""
    if match := _NUMERIC_DATE.fullmatch(text):
        first, separator, second, year = match.groups()
        orders = {"dmy": (second, first)} | ({} if separator == "." else {"mdy": (first, second)})
        return {k: day for k, parts in orders.items() if (day := day_number(year, *parts))}
    # A column of such dates with a gap in it comes back from pandas as floats.
    if re.fullmatch(r"\d{8}(\.0+)?", text):
        text = f"{text[:4]} {text[4:6]} {text[6:8]}"
    words = re.findall(r"\d+|[^\W\d]+", re.sub(r"(?<=\d)(?:st|nd|rd|th)\b", "", text))
    if len(words) != 3:
        return {}
    a, b, c = words
    if a.isdecimal() and b.isdecimal() and len(a) != 4:
        return {}
    parts = (
        (a, b, c) if a.isdecimal() and len(a) == 4 else (c, b, a) if a.isdecimal() else (c, a, b)
    )
    return {"": day} if (day := day_number(*parts)) else {}


def _split(text: str) -> tuple[str, str]:
    """The date, and any time of day."""
    if len(text := text.strip().removeprefix("'")) > MAX_VALUE_CHARACTERS:
        return "", ""
    if compact := _COMPACT.fullmatch(text):
        return compact[1], "{1}:{2}:{3}{4}".format(*compact.groups(""))
    date, *time = _TIME_START.split(_WEEKDAY.sub("", text), maxsplit=1)
    return date, "".join(time)


def looks_like_date(text: str) -> bool:
    return not is_number(text) and bool(_days(_split(text)[0]))


def is_date(text: str) -> bool:
    """In any form that can be read, a day number or a Unix time included."""
    date = _split(text)[0]
    return bool(_days(date) or _DAY_NUMBER.fullmatch(date) or _STAMP.fullmatch(date))


@dataclass
class DateReader:
    """`orders` are those that the file has shown. They settle a date like 01/02/2027.

    `epoch` is day 0 of a spreadsheet's day numbers.
    """

    orders: set[str] = field(default_factory=set)
    fixed: bool = False
    epoch: int = EXCEL_EPOCH

    def learn(self, texts: Iterable[str]) -> None:
        if self.fixed:
            return
        for date in {_split(text)[0] for text in set(texts)}:
            if len(readings := _days(date)) == 1 and "." not in date:
                self.orders.update(set(readings) - {""})

    def read(self, text: str) -> Moment:
        date, time = _split(text)
        if _DAY_NUMBER.fullmatch(date) and not time:
            day, share = divmod(float(date.replace(",", ".")), 1)
            return Moment(self.epoch + day, share or math.nan)
        if _STAMP.fullmatch(date) and not time:
            # Unix time, in seconds or in any thousandth of them.
            seconds = float(date) / 1000 ** ((len(f"{float(date):.0f}") - 10) // 3)
            day, rest = divmod(seconds, _SECONDS)
            return Moment(_UNIX_EPOCH + day, rest / _SECONDS, 0.0)
        day = self._day(text, _days(date))
        return at_time(day, time) if time else Moment(day)

    def _day(self, text: str, readings: dict[str, int]) -> float:
        if not readings:
            raise InputError(f"{shown(text)} is not a date: write it as YYYY-MM-DD")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1]
        if len(self.orders) == 1:
            return readings[next(iter(self.orders))]
        raise InputError(
            f"{shown(text)} could be {Moment(readings['dmy'])} or {Moment(readings['mdy'])}: "
            "give --date-order dmy or --date-order mdy"
        )
