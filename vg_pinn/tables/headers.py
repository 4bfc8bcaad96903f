"""A column's title, as a name and a unit."""

import functools
import re
from typing import NamedTuple

from vg_pinn.tables.cells import MONEY, PERCENT

BASIS_POINTS = "basis points"
_UNIT_WORDS = {
    "years": "years year yrs yr y yf yearfrac yearfraction jahre annees",
    "months": "months month mths mth mos mo m monate mois",
    "weeks": "weeks week wks wk w wochen semaines",
    "days": "days day d calendardays caldays tage jours",
    "trading days": "tradingdays businessdays busdays bdays workingdays",
    "hours": "hours hour hrs hr h",
    "minutes": "minutes mins min",
    PERCENT: "% percent pct pc perc percentage",
    BASIS_POINTS: "bp bps basispoints",
    MONEY: "$ € £ ¥ ₹ usd eur gbp jpy inr chf dollars amount amt cash pershare",
}
UNITS = {word: unit for unit, words in _UNIT_WORDS.items() for word in words.split()}
# Remarks that change nothing: how a rate is quoted, and the day count.
_IDLE = {"in", "pa", "p", "a", "annual", "annualized", "annualised"}
_IDLE |= {"cc", "cont", "continuous", "decimal", "act"}
_MAX_CHARACTERS = 120


class Title(NamedTuple):
    """`words` name the column. `remark` is what its brackets say besides the unit."""

    words: tuple[str, ...]
    unit: str = ""
    remark: tuple[str, ...] = ()

    @property
    def name(self) -> str:
        return "".join(self.words)


def words_of(text: str) -> list[str]:
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:_MAX_CHARACTERS])
    return re.findall(r"[^\W\d_]+|\d+|[%$€£¥₹]", spaced.lower())


def _unit_at_end(words: list[str]) -> tuple[list[str], str]:
    for count in (2, 1):
        if len(words) >= count and (unit := UNITS.get("".join(words[-count:]))):
            return words[:-count], unit
    return words, ""


@functools.lru_cache(maxsize=4096)
def readings(title: str) -> tuple[Title, ...]:
    """The ways to take a title apart, the most literal first: "Time to Expiry (days)",
    "maturity_months", "Days to Expiry", "Rate, %"."""
    title = title[:_MAX_CHARACTERS]
    brackets = r"[(\[].*?[)\]]"
    words = words_of(re.sub(brackets, " ", title))
    remark = [w for w in words_of(" ".join(re.findall(brackets, title))) if not w.isdecimal()]
    found = [Title(tuple(words_of(title)))] if remark else []
    remark, unit = _unit_at_end([word for word in remark if word not in _IDLE])
    found.append(Title(tuple(words), unit, tuple(remark)))
    rest, last = _unit_at_end(words)
    if last:
        found.append(Title(tuple(rest[:-1] if rest[-1:] == ["in"] else rest), last, tuple(remark)))
    for count in (2, 1):
        if len(words) > count and (first := UNITS.get("".join(words[:count]))):
            found.append(Title(tuple(words[count:]), first, tuple(remark)))
    return tuple(found)
