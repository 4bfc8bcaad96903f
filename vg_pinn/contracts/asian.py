"""Asian puts and calls, with a fixed strike."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.base import DATE_KEYWORDS, Observations
from vg_pinn.contracts.dates import Dates, is_date_count
from vg_pinn.contracts.keywords import Payoff
from vg_pinn.contracts.watching import (
    MOST_DATES,
    PAST_COUNT,
    PAST_KEYWORDS,
    SETTLED,
    Exposure,
    OptionOnMoves,
    Path,
    dates_before_today,
    european_without_barrier,
)
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Columns

ASIAN, GEOMETRIC_ASIAN = "asian", "geometric-asian"


class Asian(OptionOnMoves):
    """A put or a call on the mean of the spot on its dates, and of `past_fixings` earlier ones
    whose mean was `past_average`. A listed fixing that is today takes today's spot."""

    name, title = ASIAN, "an Asian option"
    payoffs: ClassVar = {ASIAN: Payoff(11.0)}
    keywords: ClassVar = DATE_KEYWORDS | PAST_KEYWORDS
    constraints = (
        *european_without_barrier(title),
        Constraint(
            (),
            "an Asian option needs its dates: give their number as monitoring, or list fixings",
            lambda c: c["monitoring"] != 0,
        ),
        is_date_count("monitoring", 1, MOST_DATES),
        PAST_COUNT,
    )
    is_arithmetic = True
    # To what is summed, and back.
    _to: ClassVar[np.ufunc] = np.positive
    _back: ClassVar[np.ufunc] = np.positive

    def doubts(self, terms: FloatColumns, price: Floats) -> Iterator[tuple[Mask, str]]:
        average = terms["past_average"]
        levels = np.array([terms["spot"], terms["strike"]])
        yield (
            (average > 0) & ((average > 1.8 * levels).all(0) | (average < 0.2 * levels).all(0)),
            "past_average is far from the spot and the strike: it is the mean of the past fixings, "
            "and neither their sum nor a share",
        )

    def faults(self, terms: FloatColumns, dates: Dates) -> Iterator[tuple[Mask, str]]:
        given, before = terms["past_fixings"], dates_before_today(dates)
        average = terms["past_average"]
        yield (
            (given > 0) & (given < before),
            "past_fixings is fewer than the fixings that are before today: mend one",
        )
        yield (
            (given + before > 0) & ~((average > 0) & (average < np.inf)),
            "some fixings have passed: give their past_average, a finite number above 0",
        )
        yield (
            (given + before == 0) & (np.nan_to_num(average) != 0),
            "past_average needs past_fixings: give their number",
        )

    def settled(self, terms: FloatColumns, dates: Dates) -> FloatColumns:
        given, passed = terms["past_fixings"], dates.total - dates.left
        before = dates_before_today(dates)
        is_counted = (terms.get(SETTLED, 0) > 0) | (dates.is_listed & (given == passed))
        today = np.where(is_counted, 0.0, passed - before)
        terms = {**terms, "past_fixings": np.maximum(given, before)}
        found = self._with_more(terms, today, today * self._to(terms["spot"]))
        return found | {SETTLED: np.ones(len(given))}

    def after(self, terms: FloatColumns, years: Floats, seen: Observations) -> FloatColumns:
        counts = np.bincount(seen.owner, minlength=len(years))
        return self._with_more(
            terms, 1.0 * counts, 1.0 * np.bincount(seen.owner, self._to(seen.spot), len(years))
        )

    def on_paths(self, terms: Columns, path: Path) -> Floats:
        average = self._mean(terms, len(path.spots), self._to(path.spots).sum(axis=0))
        return np.maximum(terms["sign"] * (terms["strike"] - average), 0)

    def exposure(self, terms: FloatColumns, growth: Floats) -> Exposure:
        return Exposure(np.cumsum(growth[::-1])[::-1] / growth.sum(), 0 * growth)

    def strike_and_level(self, terms: FloatColumns, forwards: Floats) -> tuple[Floats, Floats]:
        count = terms["past_fixings"] + forwards.shape[1]
        return terms["strike"] - self._past_sum(terms) / count, forwards.sum(axis=1) / count

    def _past_sum(self, terms: Columns) -> Floats:
        count = terms["past_fixings"]
        return count * self._to(np.where(count > 0, terms["past_average"], 1.0))

    def _mean(self, terms: Columns, more: Floats | int, their_sum: Floats) -> Floats:
        count = terms["past_fixings"] + more
        return self._back((self._past_sum(terms) + their_sum) / np.maximum(count, 1))

    def _with_more(self, terms: FloatColumns, more: Floats, their_sum: Floats) -> dict[str, Floats]:
        average = np.where(more > 0, self._mean(terms, more, their_sum), terms["past_average"])
        return {"past_fixings": terms["past_fixings"] + more, "past_average": average}


class GeometricAsian(Asian):
    """The same on the geometric mean, which `past_average` is too."""

    name, title = GEOMETRIC_ASIAN, "a geometric Asian option"
    payoffs: ClassVar = {GEOMETRIC_ASIAN: Payoff(12.0)}
    is_arithmetic = False
    _to, _back = np.log, np.exp

    def exposure(self, terms: FloatColumns, growth: Floats) -> Exposure:
        left = np.arange(len(growth), 0, -1.0)
        return Exposure(left / (terms["past_fixings"][0] + len(growth)), 0 * growth)

    def strike_and_level(self, terms: FloatColumns, forwards: Floats) -> tuple[Floats, Floats]:
        return terms["strike"], self._mean(terms, forwards.shape[1], np.log(forwards).sum(axis=1))
