"""Puts and calls whose strike is set on a later date."""

from collections.abc import Iterator
from typing import ClassVar

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.base import Observations
from vg_pinn.contracts.dates import CONTRACT_AGE, Dates
from vg_pinn.contracts.keywords import Holds, Keyword, Payoff, Strike
from vg_pinn.contracts.watching import Exposure, OptionOnMoves, Path, european_without_barrier
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Indices, Mask
from vg_pinn.numerics.ops import Array, Columns

FORWARD_START = "forward-start"
# The term that holds the spot on the day of `start`, once that has come.
_START_SPOT = "start spot"
# Years within which two dates are one.
_ROUNDING = 1e-9
_SETTLEMENT = 5.5 / 365


def _wait(terms: Columns) -> Array:
    return terms["start"] - terms.get(CONTRACT_AGE, 0.0)


class ForwardStart(OptionOnMoves):
    """A put or a call whose strike is `strike` times the spot at the time `start`."""

    name, title = FORWARD_START, "a forward start"
    payoffs: ClassVar = {FORWARD_START: Payoff(13.0, Strike.SHARE)}
    keywords: ClassVar = {
        "start": Keyword(
            "when a forward start's strike is set, as a date or in years",
            holds=Holds.TIME,
            titles="startdate strikedate",
            needs="payoff='forward-start'",
            # A trade's own start is past, or the few days to its settlement ahead.
            is_telling=lambda c: (c["start"] > _SETTLEMENT) & (c["start"] < c["maturity"]),
        )
    }
    constraints = (
        *european_without_barrier(title),
        Constraint(
            (),
            "a forward start needs start: give the time at which its strike is set",
            lambda c: ~np.isnan(c["start"]),
        ),
        Constraint(
            ("start",),
            "has passed: give the option as a vanilla, with the strike that was set",
            lambda c: c["start"] >= -_ROUNDING,
        ),
        Constraint(
            ("start", "maturity"),
            "is after expiry: give years from today, up to the maturity",
            lambda c: _wait(c) <= c["maturity"] + _ROUNDING,
        ),
        Constraint(
            ("strike",),
            "must be a share of the spot at the start, up to 10, such as 1.1",
            lambda c: c["strike"] <= 10,
        ),
    )
    shared_terms = ("start",)

    def doubts(self, terms: FloatColumns, price: Floats) -> Iterator[tuple[Mask, str]]:
        yield (
            (terms["strike"] > 2) & (terms["strike"] > 0.5 * terms["spot"]),
            "a forward start's strike is a share of the spot, such as 1.05, but looks like a price",
        )

    def next_date(self, terms: FloatColumns) -> Floats:
        return np.where(_wait(terms) > _ROUNDING, _wait(terms), terms["maturity"])

    def observed(
        self, terms: FloatColumns, dates: Dates, years: Column = np.inf
    ) -> tuple[Indices, Floats]:
        times = np.column_stack([np.minimum(_wait(terms), terms["maturity"]), terms["maturity"]])
        is_ahead = (times > [_ROUNDING, 0]) & (times <= np.reshape(years, (-1, 1)) + _ROUNDING)
        return np.nonzero(is_ahead)[0], times[is_ahead]

    def settled(self, terms: FloatColumns, dates: Dates) -> FloatColumns:
        known = terms.get(_START_SPOT, 0 * terms["spot"])
        is_today = (known == 0) & (np.minimum(_wait(terms), terms["maturity"]) <= _ROUNDING)
        return {_START_SPOT: np.where(is_today, terms["spot"], known)}

    def after(self, terms: FloatColumns, years: Floats, seen: Observations) -> FloatColumns:
        rows, firsts = np.unique(seen.owner, return_index=True)
        spots = np.array(terms[_START_SPOT])
        spots[rows] = np.where(spots[rows] > 0, spots[rows], seen.spot[firsts])
        return {_START_SPOT: spots}

    def on_paths(self, terms: Columns, path: Path) -> Floats:
        first = path.spots[0] if len(path.spots) == 2 else terms[_START_SPOT]
        last = path.spots[-1] if len(path.spots) else terms["spot"]
        return np.maximum(terms["sign"] * (terms["strike"] * first - last), 0)

    def exposure(self, terms: FloatColumns, growth: Floats) -> Exposure:
        is_last = np.eye(len(growth))[-1]
        return Exposure(is_last, 1 - is_last)

    def strike_and_level(self, terms: FloatColumns, forwards: Floats) -> tuple[Floats, Floats]:
        first = forwards[:, 0] if forwards.shape[1] == 2 else terms[_START_SPOT]
        return terms["strike"] * first, forwards[:, -1]
