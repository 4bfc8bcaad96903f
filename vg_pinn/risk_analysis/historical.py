"""A book's profit in each of a table of scenarios, and its value at risk."""

import dataclasses
import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.books.book import PricedBatch
from vg_pinn.files.scenarios import EVERY_NAME, Scenarios
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.risk_analysis.grid import PIECE_CELLS
from vg_pinn.risk_analysis.ladder import ladder_prices
from vg_pinn.risk_analysis.positions import Positions
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import listed

# Below so many prices, a ladder saves nothing that would be noticed.
_LADDER_CELLS = 20_000
# A ladder's cells are cheap, so its pieces are larger.
_LADDER_PIECE = 1_000_000
_WORST = 10
# In a history: a long weekend, in days; and a rise or fall, as a factor, that may be a split.
_LONG_WEEKEND, _SPLIT = 5, 1.45


def read_confidence(given: object) -> float:
    try:
        value = NumberReader().read(str(given))
    except InputError:
        value = 0
    value /= 100 if value > 1 and "%" not in str(given) else 1
    if not 0.5 <= value < 1:
        raise InputError(f"--confidence is {given}: give at least 50% and under 100%, such as 99%.")
    return value


def tail_losses(profits: Floats, confidence: float) -> tuple[float, float]:
    """The value at risk and the expected shortfall. With m = (1 - confidence) times the count,
    they are the m-th worst loss, rounding m up, and the mean of the worst m."""
    if not (len(profits) and np.isfinite(profits).all()):
        return math.nan, math.nan
    losses = np.sort(0.0 - profits)[::-1]
    tail = max(round(len(losses) * (1 - confidence), 9), 1)
    weights = np.clip(tail - np.arange(len(losses)), 0, 1)
    return float(losses[math.ceil(tail) - 1]), float(weights @ losses / tail)


@dataclass
class Historical:
    """`totals` has a profit for each of the `scenarios`, and `held` the names that can move it."""

    scenarios: Scenarios
    confidence: float
    totals: Floats
    held: set[str] = field(default_factory=set)
    unpriced_lines: list[int] = field(default_factory=list)

    def add(self, priced: PricedBatch, names: list[str], name_of: Indices) -> None:
        s = self.scenarios
        returns, vols = np.moveaxis(np.array([s.moves_of(name) for name in names]), 1, 0)
        is_plain = not (vols.any() or np.ptp(s.days) or np.ptp(s.rate))
        most = max((_LADDER_PIECE if is_plain else PIECE_CELLS) // len(s.labels), 1)
        for own in Positions.pieces(priced, most):
            which = name_of[own.rows]
            self.held |= {names[place] for place in np.unique(which)}
            gains = self._gains(own, returns, vols, which, is_plain)
            self.totals += own.sizes @ gains
            failed = own.rows[~np.isfinite(gains).all(axis=1)]
            self.unpriced_lines += priced.batch.lines[failed].tolist()

    def _gains(
        self, own: Positions, returns: Floats, vols: Floats, which: Indices, is_plain: bool
    ) -> Floats:
        """Of one unit, by position and scenario."""
        s, request = self.scenarios, own.request
        years, rate = np.append(s.days / DAYS_IN_YEAR, 0), np.append(s.rate, 0)
        prices = np.full((len(which), len(years)), np.nan)
        is_usual = (
            request.method != "reference" and (request.tolerance, request.rtol) == (None,) * 2
        )
        if is_plain and is_usual and own.are_options and prices.size >= _LADDER_CELLS:
            prices = ladder_prices(own, returns, which, years[0], rate[0])
        returns, vols = (np.pad(moves, ((0, 0), (0, 1))) for moves in (returns, vols))
        left = np.nonzero(np.isnan(prices))
        for start in range(0, len(left[0]), PIECE_CELLS + len(years)):
            rows, cases = (axis[start : start + PIECE_CELLS + len(years)] for axis in left)
            at = which[rows], cases
            prices[rows, cases] = own.prices(
                rows, returns[at], years[cases], vols[at], rate[cases] if rate.any() else 0.0
            )
        moves = (returns != 0) | (vols != 0) | (years != 0) | (rate != 0)
        return np.where(moves[which], prices - prices[:, -1:], 0.0)[:, :-1]

    def __add__(self, other: "Historical") -> "Historical":
        return dataclasses.replace(
            self,
            totals=self.totals + other.totals,
            held=self.held | other.held,
            unpriced_lines=self.unpriced_lines + other.unpriced_lines,
        )

    @property
    def kept(self) -> Indices:
        return np.flatnonzero(self.scenarios.whole(self.held)[0])

    @property
    def labels(self) -> list[str]:
        return [self.scenarios.labels[place] for place in self.kept]

    @property
    def profit(self) -> Floats:
        return self.totals[self.kept]

    @property
    def losses(self) -> tuple[float, float]:
        return tail_losses(self.profit, self.confidence)

    @property
    def missing(self) -> list[str]:
        return self.scenarios.missing(self.held)

    @property
    def left_out(self) -> list[str]:
        return [
            self.scenarios.labels[i] for i in np.flatnonzero(self.scenarios.whole(self.held)[1])
        ]

    def worst(self) -> list[dict[str, Any]]:
        labels, profit = self.labels, self.profit
        order = [i for i in np.argsort(profit, kind="stable").tolist() if np.isfinite(profit[i])]
        return [
            {"index": i, "label": labels[i], "profit": profit[i].item()} for i in order[:_WORST]
        ]

    def notes(self) -> list[str]:
        s, notes = self.scenarios, [*self.scenarios.notes]
        unused = {*s.returns, *s.vols} - {EVERY_NAME, *map(s.key, self.held)}
        if unused:
            notes.append(f"{s.source} has {listed(sorted(unused))}, which no position is on.")
        if 0 < len(self.kept) * (1 - self.confidence) < 1 - 1e-9:
            notes.append(
                f"{len(self.kept):,} scenarios are too few for {100 * self.confidence:g}%: the "
                "value at risk and the expected shortfall are both the worst loss."
            )
        return notes

    def warnings(self) -> list[str]:
        s, found = self.scenarios, []
        if missing := self.missing:
            found.append(
                f"{s.source} has nothing for {listed(missing) or 'the rows without an underlying'}"
                ", whose spot is held still, so the losses are not the whole book's: add it."
            )
        if not len(self.kept):
            found.append(f"{s.source} has no day on which every name has a return.")
        return found + (self._doubts(s.dates) if s.dates is not None else [])

    def _doubts(self, dates: Floats) -> list[str]:
        """Of a history."""
        s, kept, found = self.scenarios, self.kept, []
        names = sorted({*map(s.key, self.held)} & s.starts.keys())
        if left_out := self.left_out:
            counts = {name: np.sum(s.starts[name] >= 0) for name in names}
            short = [name for name in names if counts[name] < max(counts.values())] or names
            found.append(
                f"{s.source} has gaps in the closes of {listed(short)}, so {len(left_out):,} days "
                f"are no scenarios: {', '.join(left_out[:5])}{', ...' * (len(left_out) > 5)}."
            )
        if names:
            starts = s.starts[names[0]][kept]
            is_long = (dates[kept + 1] - dates[starts] > _LONG_WEEKEND) | (starts < kept)
            if (long := kept[is_long]).size:
                found.append(
                    f"in {s.source}, {len(long):,} returns span a gap, of a date without closes or "
                    f"of over {_LONG_WEEKEND} days: the first ends on {s.labels[long[0]]}."
                )
        for name in names:
            if (jumps := kept[np.abs(np.log1p(s.returns[name][kept])) > np.log(_SPLIT)]).size:
                found.append(
                    f"in {s.source}, {name} moves by {s.returns[name][jumps[0]]:.0%} on "
                    f"{s.labels[jumps[0]]}: if that is a split, give adjusted closes."
                )
        return found

    def to_json(self) -> dict[str, Any]:
        value_at_risk, shortfall = self.losses
        return {
            "confidence": self.confidence,
            "value_at_risk": value_at_risk,
            "expected_shortfall": shortfall,
            "labels": self.labels,
            "profit": self.profit.tolist(),
            "worst": self.worst(),
            "missing": self.missing,
            "left_out": self.left_out,
            "unpriced_lines": sorted(self.unpriced_lines),
        }
