"""Numbers as people write them. What is ambiguous is refused, not guessed."""

import math
import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import MAX_VALUE_CHARACTERS, MONEY, PERCENT, PLAIN, Number, shown

DECIMAL_MARKS = {"point": ".", "comma": ","}

_CURRENCIES = "$€£¥₹"
_DECORATION = str.maketrans({"−": "-", "–": "-", "－": "-", "．": "."} | dict.fromkeys(_CURRENCIES))
_SPACED = re.compile(r"[+-]?\d{1,3}(?:[\s'’]\d{3})+(?:[.,]\d*)?")
_PLAIN = re.compile(r"[+-]?(?:\d+(?:\.\d*)?|\.\d+)(?:[eE][+-]?\d+)?")
# With `mark` for thousands: 1,234 or 1,234,567.5, or the Indian 12,34,567.
_GROUPED = {
    mark: re.compile(rf"[+-]?[1-9]\d{{0,2}}(?:\{mark}\d{{2,3}})*\{mark}\d{{3}}(?:\{other}\d*)?")
    for mark, other in (".,", ",.")
}
_OTHER = {".": ",", ",": "."}


def _bare(text: str) -> tuple[str, float]:
    """The digits and marks, and what to divide them by."""
    if len(text) > MAX_VALUE_CHARACTERS and len(text.strip()) > MAX_VALUE_CHARACTERS:
        return "", 1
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


def is_number(text: str) -> bool:
    return bool(_readings(_bare(text)[0]))


def look_of(text: str) -> str:
    """Whether a number is written as a percentage, as money, or plainly."""
    if isinstance(text, Number):
        return text.look
    return PERCENT if "%" in text else MONEY if any(c in text for c in _CURRENCIES) else PLAIN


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
            if type(text) is not str or not ("," in text or "." in text):
                continue
            # A plain number with a point says nothing new, once one has been seen.
            if "." in self.marks and "," not in text and text.count(".") == 1:
                continue
            readings = _readings(_bare(text)[0])
            if len(readings) == 1:
                self.marks.update(readings)

    def read(self, text: str) -> float:
        value = float(text) if isinstance(text, Number) else self._parsed(text)
        if not math.isfinite(value):
            raise InputError(f"{shown(text)} is not a finite number")
        return value

    def _parsed(self, text: str) -> float:
        digits, divisor = _bare(text)
        readings = _readings(digits)
        if not readings:
            raise InputError(f"{shown(text)} is not a number")
        if len(set(readings.values())) == 1:
            return readings.popitem()[1] / divisor
        if len(self.marks) == 1:
            return readings[next(iter(self.marks))] / divisor
        if self.dot_is_usual and "." in digits:
            return readings["."] / divisor
        raise InputError(
            f"{shown(text)} could be {readings['.']:g} or {readings[',']:g}: "
            "give --decimal point or --decimal comma"
        )

    @property
    def takes_points(self) -> bool:
        """Whether every plain number with a point is read as Python reads it, 1.234 included."""
        return self.marks == {"."} or (self.dot_is_usual and self.marks != {","})

    def read_plain(self, texts: Sequence[str]) -> Floats | None:
        """The whole column at once, if it holds only plain finite numbers."""
        joined = "".join(texts)
        if "_" in joined or ("." in joined and not self.takes_points):
            return None
        if max(map(len, texts), default=0) > MAX_VALUE_CHARACTERS:
            return None
        try:
            numbers = np.fromiter(map(float, texts), np.float64, len(texts))
        except ValueError:
            return None
        return numbers if np.isfinite(numbers).all() else None
