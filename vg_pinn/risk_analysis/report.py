"""A book's value, exposures and scenarios, summed over its positions."""

import dataclasses
import math
import unicodedata
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.books.book import Book, PricedBatch
from vg_pinn.files.books.by_name import BookByName
from vg_pinn.files.books.currencies import require_one
from vg_pinn.files.columns import place_of
from vg_pinn.numerics.columns import Floats
from vg_pinn.risk_analysis import sums
from vg_pinn.risk_analysis.grid import Grid, grid_profits
from vg_pinn.risk_analysis.historical import Historical
from vg_pinn.risk_analysis.sums import Sums

FORMAT_VERSION = 1
_SHOWN_LINES = 20


@dataclass
class Risk:
    """Sums are of quantity times multiplier times a row's value or Greek.

    Each holds `positions`, and the number of `bad` rows that it leaves out. `vegas` are by name and
    expiry, and `profit` is that of the `grid`.
    """

    grid: Grid | None
    by: str | None
    historical: Historical | None
    profit: Floats
    total: Sums = field(default_factory=dict)
    names: dict[str, Sums] = field(default_factory=dict)
    groups: dict[str, Sums] = field(default_factory=dict)
    vegas: dict[str, Sums] = field(default_factory=dict)
    bad_rows: list[dict[str, Any]] = field(default_factory=list)
    unpriced_lines: list[int] = field(default_factory=list)
    lines_without_vega: list[int] = field(default_factory=list)
    currencies: set[str] = field(default_factory=set)
    # Of the book alone.
    assumed: list[str] = field(default_factory=list)
    warned: list[str] = field(default_factory=list)

    @classmethod
    def of(
        cls,
        book: Book | BookByName,
        grid: Grid | None,
        by: str | None,
        historical: Historical | None,
        rows: list[dict[str, Any]] | None = None,
    ) -> "Risk":
        """`rows`, if given, gathers the columns of each batch."""
        shape = (len(grid.shocks), len(grid.spot_shocks)) if grid else (0, 0)
        risk = cls(grid, by, historical, np.zeros(shape), currencies=book.job.currencies.seen)
        place = None if by is None else place_of(book.table.header, by, "--by")
        for priced in book.priced():
            columns = risk._add(priced, place)
            if rows is not None:
                rows.append(columns)
        if not np.isfinite(list(risk.total.values())).all():
            raise InputError("the totals overflow: check the quantities and the multipliers.")
        risk.bad_rows.sort(key=lambda row: row["line"])
        risk.assumed = [*book.table.notes, *book.notes, *book.later_notes]
        risk.assumed += ["there is no multiplier: taking 1."] * (not book.layout.has("multiplier"))
        risk.warned = book.warnings()
        return risk

    def _add(self, priced: PricedBatch, place: int | None) -> dict[str, Any]:
        columns, lines = sums.contributions(priced), priced.batch.lines
        names, name_of = priced.book.names(priced.batch)
        self.lines_without_vega += lines[lost := np.isnan(columns["vega"])].tolist()
        columns["vega"][lost] = 0
        sums.add_to(self.total, {name: column.sum().item() for name, column in columns.items()})
        sums.add_by_label(self.names, names, name_of, columns)
        if place is not None:
            cells, which = priced.batch.distinct(place)
            labels = [unicodedata.normalize("NFC", cell.strip()) for cell in cells]
            sums.add_by_label(self.groups, labels, which, columns)
        options = np.flatnonzero((columns["positions"] > 0) & (priced.holdings == 0))
        expiries, expiry_of = sums.expiries(priced, options)
        pairs, pair_of = np.unique(
            name_of[options] * len(expiries) + expiry_of, return_inverse=True
        )
        parts = np.bincount(pair_of, columns["vega"][options])
        for pair, vega in zip(pairs.tolist(), parts.tolist(), strict=True):
            name, expiry = divmod(pair, len(expiries))
            sums.add_to(self.vegas.setdefault(names[name], {}), {expiries[expiry]: vega})
        self.bad_rows += [{"line": p.line, "error": p.text} for p in priced.problems.values()]
        if self.grid:
            gains, failed = grid_profits(priced, self.grid)
            self.profit += gains
            self.unpriced_lines += failed
        if self.historical:
            self.historical.add(priced, names, name_of)
        return {"line": lines, "underlying": np.array(names)[name_of], **columns}

    def __add__(self, other: "Risk") -> "Risk":
        """Of two parts of a book."""
        if self._question != other._question:
            raise InputError("reports can be added only if their grids and scenarios are the same.")
        require_one(currencies := self.currencies | other.currencies)
        return dataclasses.replace(
            self,
            historical=self.historical and other.historical and self.historical + other.historical,
            profit=self.profit + other.profit,
            total=sums.merged({"": self.total}, {"": other.total})[""],
            names=sums.merged(self.names, other.names),
            groups=sums.merged(self.groups, other.groups),
            vegas=sums.merged(self.vegas, other.vegas),
            bad_rows=self.bad_rows + other.bad_rows,
            unpriced_lines=self.unpriced_lines + other.unpriced_lines,
            lines_without_vega=self.lines_without_vega + other.lines_without_vega,
            currencies=currencies,
            assumed=list(dict.fromkeys(self.assumed + other.assumed)),
            warned=self.warned + other.warned,
        )

    @property
    def _question(self) -> tuple[object, ...]:
        past, grid = self.historical, self.grid
        return self.by, grid and (grid.shocked, grid.labels), past and past.scenarios.labels

    @property
    def vega_by_expiry(self) -> Sums:
        return sums.by_expiry(sums.merged(*({"": own} for own in self.vegas.values())).get("", {}))

    @property
    def is_whole(self) -> bool:
        """Whether every row is in every figure."""
        past = self.historical
        gaps = past and (past.unpriced_lines or past.missing or not len(past.kept))
        return not (self.bad_rows or self.unpriced_lines or gaps)

    def notes(self) -> list[str]:
        later = self.historical.notes() if self.historical else ()
        return [*self.assumed, *(self.grid.notes if self.grid else ()), *later]

    def gaps(self) -> list[str]:
        """Warnings of what the figures leave out."""
        found, past = [], self.historical
        if self.bad_rows:
            found.append(f"{len(self.bad_rows):,} bad rows are in no total. --json lists them all.")
        for lines, text in (
            (self.unpriced_lines, "some cells have no total, as {} cannot be priced in them"),
            (
                past.unpriced_lines if past else [],
                "there is no value at risk, as {} cannot be priced in some scenarios",
            ),
            (self.lines_without_vega, "vega leaves out {}, for which it does not converge"),
        ):
            if lines:
                shown = ", ".join(map(str, sorted(lines)[:_SHOWN_LINES]))
                advice = " Narrow the shocks." * (lines is not self.lines_without_vega)
                found.append(f"{text.format(f'{len(lines):,} positions')}: lines {shown}.{advice}")
        return found + (past.warnings() if past else [])

    def to_json(self) -> dict[str, Any]:
        content: dict[str, Any] = {
            "format_version": FORMAT_VERSION,
            "total": self.total,
            "by": self.by,
            "groups": dict(sorted(self.groups.items())),
            "names": {
                name: own | {"vega_by_expiry": sums.by_expiry(self.vegas.get(name, {}))}
                for name, own in sorted(self.names.items())
            },
            "vega_by_expiry": self.vega_by_expiry,
        }
        if grid := self.grid:
            content["scenarios"] = {
                "spot_shocks": grid.spot_shocks.tolist(),
                "shocked": grid.shocked,
                "shocks": grid.shocks.tolist(),
                "profit": self.profit.tolist(),
                "unpriced_lines": sorted(self.unpriced_lines),
            }
        if self.historical:
            content["historical"] = self.historical.to_json()
        content |= {"bad_rows": self.bad_rows, "warnings": [*self.warned, *self.gaps()]}
        return _with_nulls(content)


def _with_nulls(content: Any) -> Any:
    if isinstance(content, dict):
        return {key: _with_nulls(value) for key, value in content.items()}
    if isinstance(content, list):
        return list(map(_with_nulls, content))
    return None if isinstance(content, float) and not math.isfinite(content) else content
