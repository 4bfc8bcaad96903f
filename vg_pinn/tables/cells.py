"""Numbers and dates as people write them. What is ambiguous is refused, not guessed."""

import datetime
import re
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.numerics.ops import Array

MISSING = frozenset({"", "-", "--", "–", "—", "na", "n/a", "#n/a", "nan", "null", "none"})
DECIMAL_MARKS = {"point": ".", "comma": ","}
DATE_ORDERS = ("dmy", "mdy")

_DECORATION = str.maketrans({"−": "-", "–": "-"} | dict.fromkeys("$€£¥₹"))
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+\.?\d*|\.\d+)(?:[eE][+-]?\d+)?")
# With `mark` for thousands: 1,234 or 1,234,567.5, or the Indian 12,34,567.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}(?:\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}


def _bare(text: str) -> tuple[str, float]:
    """The digits and marks, and what to divide them by."""
    text = text.translate(_DECORATION).strip().removeprefix("'")
    sign = 1
    if text.startswith("(") and text.endswith(")"):
        text, sign = text[1:-1].strip(), -1
    divisor = 100 if text.endswith("%") else 1
    text = text.removesuffix("%").rstrip()
    if text.endswith("-") and text[0].isdigit():
        text, sign = text[:-1], -sign
    if _SPACED.fullmatch(text):
        text = re.sub(r"[\s'’]", "", text)
    return text, sign * divisor


def _readings(text: str) -> dict[str, float]:
    """The value under each decimal mark that gives one."""
    readings = {}
    for mark, thousands in _OTHER.items():
        plain = text.replace(thousands, "") if _GROUPED[thousands].fullmatch(text) else text
        if thousands not in plain and _PLAIN.fullmatch(plain := plain.replace(mark, ".")):
            readings[mark] = float(plain)
    return readings


@dataclass
class NumberReader:
    """`marks` are the decimal marks that the file has shown. They settle a value like 1,234."""

    marks: set[str] = field(default_factory=set)
    fixed: bool = False
    dot_is_usual: bool = True

    def learn(self, texts: Iterable[str]) -> None:
        if self.fixed or self.marks:
            return
        for text in set(texts):
            readings = _readings(_bare(text)[0])
            if len(readings) == 1:
                self.marks.update(readings)

    def read(self, text: str) -> float:
        digits, divisor = _bare(text)
        readings = _readings(digits)
        if not readings:
            raise InputError(f"{text.strip()!r} is not a number")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1] / divisor
        if len(self.marks) == 1 and (self.fixed or self._settles(digits)):
            return readings[next(iter(self.marks))] / divisor
        if self.dot_is_usual and "." in digits:
            return readings["."] / divisor
        raise InputError(
            f"{text.strip()!r} could be {readings['.']:g} or {readings[',']:g}: "
            "give --decimal point or --decimal comma"
        )

    def _settles(self, digits: str) -> bool:
        # Where the point is usual, a few decimal commas do not make 1.234 a thousand.
        return not (self.dot_is_usual and "." in digits)

    def read_plain(self, texts: Sequence[str]) -> Array | None:
        """The whole column at once, if it holds only plain finite numbers."""
        joined = "\n".join(texts)
        if self.marks == {","} and "." not in joined:
            texts = [text.replace(",", ".") for text in texts]
        elif self.marks != {"."} and "." in joined:
            return None
        try:
            numbers = np.fromiter(map(float, texts), np.float64, len(texts))
        except ValueError:
            return None
        return numbers if "_" not in joined and np.isfinite(numbers).all() else None


_TIME = re.compile(r"[T ]+\d{1,2}:\d{2}.*$")
_WEEKDAY = re.compile(r"^(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+", re.IGNORECASE)
_NUMERIC_DATE = re.compile(r"(\d{1,2})([-/.]) ?(\d{1,2})\2 ?(\d{4}|\d{2})")
_NAMED_FORMATS = (
    "%Y %m %d",
    *(f"{a} {y}" for a in ("%d %b", "%d %B", "%b %d", "%B %d") for y in ("%Y", "%y")),
)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def _date_readings(text: str) -> dict[str, datetime.date]:
    """The date under each order that gives one. The key is "" where order plays no part."""
    text = _WEEKDAY.sub("", _TIME.sub("", text.strip().removeprefix("'")))
    if match := _NUMERIC_DATE.fullmatch(text):
        first, separator, second, year = match.groups()
        orders = {"dmy": (first, second)} | ({} if separator == "." else {"mdy": (second, first)})
        candidates = {
            order: (f"{year if len(year) == 4 else '20' + year} {month} {day}", "%Y %m %d")
            for order, (day, month) in orders.items()
        }
        return {k: date for k, pair in candidates.items() if (date := _try_format(*pair))}
    if re.fullmatch(r"[3-7]\d{4}(\.\d+)?", text):
        return {"": _EXCEL_EPOCH + datetime.timedelta(int(float(text)))}
    if re.fullmatch(r"\d{8}", text):
        text = f"{text[:4]} {text[4:6]} {text[6:]}"
    words = " ".join(re.findall(r"\d+|[^\W\d]+", text))
    dates = (_try_format(words, pattern) for pattern in _NAMED_FORMATS)
    return {"": date} if (date := next(filter(None, dates), None)) else {}


def _try_format(text: str, pattern: str) -> datetime.date | None:
    try:
        return datetime.datetime.strptime(text, pattern).date()
    except ValueError:
        return None


def looks_like_date(text: str) -> bool:
    return not _readings(_bare(text)[0]) and bool(_date_readings(text))


@dataclass
class DateReader:
    """`orders` are those that the file has shown. They settle a date like 01/02/2027."""

    orders: set[str] = field(default_factory=set)
    fixed: bool = False

    def learn(self, texts: Iterable[str]) -> None:
        if self.fixed:
            return
        for text in set(texts):
            if len(readings := _date_readings(text)) == 1 and "." not in text:
                self.orders.update(set(readings) - {""})

    def read(self, text: str) -> float:
        """The date as a day number."""
        readings = _date_readings(text)
        if not readings:
            raise InputError(f"{text.strip()!r} is not a date: write it as YYYY-MM-DD")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1].toordinal()
        if len(self.orders) == 1:
            return readings[next(iter(self.orders))].toordinal()
        raise InputError(
            f"{text.strip()!r} could be {readings['dmy']} or {readings['mdy']}: "
            "give --date-order dmy or --date-order mdy"
        )


def make_readers(
    delimiter: str, decimal: str | None, date_order: str | None
) -> tuple[NumberReader, DateReader]:
    """For one file. What the user has not fixed, the readers learn from its cells."""
    for name, value, known in (
        ("decimal", decimal, DECIMAL_MARKS),
        ("date_order", date_order, DATE_ORDERS),
    ):
        if value is not None and value not in known:
            raise InputError(f"{name}={value!r} is unknown: {suggest(value, known)}")
    numbers = NumberReader(dot_is_usual=delimiter == ",")
    if decimal:
        numbers = NumberReader({DECIMAL_MARKS[decimal]}, fixed=True)
    return numbers, DateReader({date_order}, fixed=True) if date_order else DateReader()


def read_column(
    texts: Sequence[str], read: Callable[[str], float], fallback: float | None
) -> tuple[Array, dict[int, str]]:
    """The values, NaN for a bad cell, and each bad cell's problem. `fallback` fills gaps."""
    values: dict[str, float] = {}
    problems: dict[str, str] = {}
    for text in set(texts):
        values[text] = np.nan
        try:
            if fallback is not None and not text.strip():
                values[text] = fallback
            elif text.strip().lower() in MISSING:
                problems[text] = "the value is missing"
            else:
                values[text] = read(text)
        except InputError as error:
            problems[text] = str(error)
    column = np.fromiter(map(values.__getitem__, texts), np.float64, len(texts))
    return column, {row: problems[texts[row]] for row in np.flatnonzero(np.isnan(column)).tolist()}
