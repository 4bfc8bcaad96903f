"""A book's value, Greeks and scenarios, summed over its positions."""

import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vg_pinn.errors import InputError
from vg_pinn.files.books import holdings
from vg_pinn.files.books.book import Book, PricedBatch
from vg_pinn.files.columns import place_of
from vg_pinn.numerics.columns import Floats
from vg_pinn.risk_analysis.scenarios import DAYS, Grid, profits
from vg_pinn.tables.cells import shown
from vg_pinn.tables.tabulate import format_table

FORMAT_VERSION = 1
_SHOWN_GROUPS = 200


@dataclass
class Risk:
    """Sums are of quantity times multiplier times a row's value or Greek.

    Each holds `positions`, and the number of `bad` rows that it leaves out.
    """

    grid: Grid
    by: str | None
    profit: Floats
    total: dict[str, float] = field(default_factory=dict)
    groups: dict[str, dict[str, float]] = field(default_factory=dict)
    bad_rows: list[dict[str, Any]] = field(default_factory=list)
    unpriced_lines: list[int] = field(default_factory=list)

    @classmethod
    def of(cls, book: Book, grid: Grid, by: str | None) -> "Risk":
        risk = cls(grid, by, np.zeros((len(grid.shocks), len(grid.spot_shocks))))
        place = None if by is None else place_of(book.table.header, by, "--by")
        for priced in book.priced():
            risk._add(book, priced, place)
        if not np.isfinite(list(risk.total.values())).all():
            raise InputError("the totals overflow: check the quantities and the multipliers.")
        return risk

    def _add(self, book: Book, priced: PricedBatch, place: int | None) -> None:
        good, options = priced.valuation.methods > 0, priced.options
        sizes = priced.position["quantity"] * priced.position.get("multiplier", 1.0)
        values = {"value": priced.values["price"], **priced.values}
        is_option, spot = priced.holdings == 0, options.market.spot
        exposures = holdings.exposures(priced.holdings, spot)
        values |= {"delta_cash": np.where(is_option, values["delta"] * spot, exposures)}
        del values["price"]
        sums = {"positions": good * 1, "bad": ~good * 1}
        sums |= {name: np.where(good, sizes * column, 0) for name, column in values.items()}
        for name, column in sums.items():
            self.total[name] = self.total.get(name, 0) + column.sum().item()
        if place is not None:
            labels, which = priced.batch.distinct(place)
            for name, column in sums.items():
                for label, part in zip(
                    labels, np.bincount(which, column, len(labels)), strict=True
                ):
                    group = self.groups.setdefault(unicodedata.normalize("NFC", label.strip()), {})
                    group[name] = group.get(name, 0) + part.astype(column.dtype).item()
        self.bad_rows += [{"line": p.line, "error": p.text} for p in priced.problems.values()]
        # A position of nothing cannot spoil a cell.
        rows, job = np.flatnonzero(good & is_option & (sizes != 0)), book.job
        gains, failed = profits(
            job.router, options.select(rows), sizes[rows], self.grid, job.request
        )
        held = np.sum(sizes * exposures, where=good & ~is_option)
        self.profit += gains + held * self.grid.spot_shocks
        self.unpriced_lines += priced.batch.lines[rows[failed]].tolist()

    def to_json(self) -> dict[str, Any]:
        return {
            "format_version": FORMAT_VERSION,
            "total": self.total,
            "by": self.by,
            "groups": dict(sorted(self.groups.items())),
            "scenarios": {
                "spot_shocks": self.grid.spot_shocks.tolist(),
                "shocked": self.grid.shocked,
                "shocks": self.grid.shocks.tolist(),
                "profit": [
                    [v if np.isfinite(v) else None for v in row] for row in self.profit.tolist()
                ],
                "unpriced_lines": self.unpriced_lines,
            },
            "bad_rows": self.bad_rows,
        }

    @property
    def _caveat(self) -> str:
        return f", without {len(self.bad_rows):,} bad rows" if self.bad_rows else ""

    def _labels(self) -> tuple[list[str], list[str]]:
        spots, shocks = (
            [f"{100 * v:+.4g}%" for v in axis] for axis in (self.grid.spot_shocks, self.grid.shocks)
        )
        return spots, [
            f"{days:g}" for days in self.grid.shocks
        ] if self.grid.shocked == DAYS else shocks

    def tables(self) -> Iterator[str]:
        groups = [(shown(k).strip("'") or "(empty)", v) for k, v in sorted(self.groups.items())]
        rows = [*groups[:_SHOWN_GROUPS], ("total", self.total)]
        yield format_table(
            [
                {f"{self.by or ''} ": label} | {k: _number(v) for k, v in sums.items()}
                for label, sums in rows
            ]
        )
        if len(groups) > _SHOWN_GROUPS:
            yield f"The total also holds {len(groups) - _SHOWN_GROUPS:,} more groups: see --json."
        spots, shocks = self._labels()
        cells = [
            {f"spot / {self.grid.shocked}": spot}
            | dict(zip(shocks, map(_number, row), strict=True))
            for spot, row in zip(spots, self.profit.T, strict=True)
        ]
        yield f"Profit and loss{self._caveat}:\n{format_table(cells)}"

    def heat_map(self) -> Figure:
        figure = Figure(figsize=(10, 5), layout="constrained")
        axes, (spots, shocks) = figure.subplots(), self._labels()
        most = np.max(np.abs(self.profit), where=np.isfinite(self.profit), initial=0) or 1
        image = axes.imshow(
            self.profit, cmap="RdBu", vmin=-most, vmax=most, origin="lower", aspect="auto"
        )
        for set_ticks, labels in ((axes.set_xticks, spots), (axes.set_yticks, shocks)):
            every = -(-len(labels) // 11)
            set_ticks(range(0, len(labels), every), labels[::every])
        up = "days passed" if self.grid.shocked == DAYS else f"change in {self.grid.shocked}"
        axes.set(xlabel="change in the spot", ylabel=up, facecolor="0.6")
        grey = " (grey: not priced)" if self.unpriced_lines else ""
        axes.set_title(
            f"Profit and loss of {self.total['positions']:,} positions{self._caveat}{grey}"
        )
        figure.colorbar(image)
        return figure


def _number(value: float) -> str:
    if not np.isfinite(value):
        return "unpriced"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{round(value, 8) + 0:.5g}"
