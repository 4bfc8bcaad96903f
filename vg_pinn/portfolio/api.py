"""The public `risk`."""

import math
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import polars as pl

from vg_pinn.errors import InputError, warn
from vg_pinn.portfolio.jobs import Settings
from vg_pinn.portfolio.reports import Questions, find_risk
from vg_pinn.risk_analysis import sums, wording
from vg_pinn.risk_analysis.report import Risk
from vg_pinn.support import files
from vg_pinn.tables.cells import cell_of
from vg_pinn.tables.table import Reading

Location = str | os.PathLike[str]


def risk(
    book: Any,
    *,
    params: Location | None = None,
    market: Any = None,
    from_marks: bool = False,
    model: Location | None = None,
    scenarios: Any = None,
    history: Any = None,
    confidence: float | str | None = None,
    by: str | None = None,
    grid: bool = True,
    spot_shocks: Sequence[float | str] | None = None,
    shock: str = "days",
    shocks: Sequence[float | str] | None = None,
    fx: Mapping[str, float] | str | None = None,
    dividends: Location | None = None,
    project_dividends: bool = False,
    rates: Location | None = None,
    method: str = "auto",
    rtol: float | None = None,
    tolerance: float | None = None,
    columns: Mapping[str, str] | None = None,
    expiry_time: str | None = None,
    decimal: str | None = None,
    date_order: str | None = None,
    encoding: str | None = None,
    sheet: str | None = None,
    **inputs: Any,
) -> "RiskReport":
    """A book's value, exposures and scenarios. The keywords are the flags of docs/risk.md.

    Args:
        book, market, scenarios, history: A file, a pandas or polars frame, or a dict of columns.
        params: A saved fit, or a folder with one for each underlying.
        spot_shocks, shocks: The lowest, the highest and their count.
        grid: False leaves the grid of shocks out, which saves most of the time.
        fx: What one unit of each currency is worth.
        inputs: What the book lacks, such as `rate` or `sigma`. `spot` may be a dict by name.

    Bad input raises `ValueError`. A bad row does not: it is left out, with a warning.

    >>> report = risk("examples/portfolio/positions.csv", from_marks=True, rate=0.038, grid=False)
    >>> round(report.total["value"], -2)
    127400.0
    """
    settings = Settings(
        {name: _text(name, value) for name, value in inputs.items() if value is not None},
        None if model is None else os.fspath(model),
        None if params is None else Path(params),
        market,
        from_marks,
        fx,
        dividends,
        project_dividends,
        rates,
        columns or {},
        Reading(decimal, date_order, encoding, sheet),
        expiry_time,
        method,
        rtol,
        tolerance,
    )
    spots, steps = (None if own is None else list(map(str, own)) for own in (spot_shocks, shocks))
    asked = Questions(by, grid, spots, shock, steps, scenarios, history, confidence)
    rows: list[dict[str, Any]] = []
    found = find_risk(book, settings, asked, rows)
    for message in found.gaps():
        warn(message.replace("--json lists", "bad_rows has"))
    positions = pl.concat(map(pl.DataFrame, rows), how="diagonal").sort("line")
    return RiskReport(found, positions.filter(pl.col("bad") == 0).drop("positions", "bad"))


def _text(name: str, value: Any) -> str:
    if name == "spot" and isinstance(value, Mapping):
        return ",".join(f"{key}={price}" for key, price in value.items())
    if name == "fixings" and np.ndim(value) == 1:
        return ";".join(map(cell_of, value))
    if np.ndim(value):
        raise InputError(f"{name} is {value!r}: give one value, or a column in the book.")
    return cell_of(value)


@dataclass(frozen=True, repr=False)
class RiskReport:
    """What `risk` gives. Its tables are polars frames, and `positions` has each good row.

    The reports of a book's parts add up to that of the whole, by `+` or `sum`.
    """

    _risk: Risk
    positions: pl.DataFrame

    @property
    def total(self) -> dict[str, float]:
        return dict(self._risk.total)

    @property
    def names(self) -> pl.DataFrame:
        return self._sums("underlying", self._risk.names)

    @property
    def groups(self) -> pl.DataFrame:
        return self._sums("group", self._risk.groups)

    def _sums(self, title: str, groups: Mapping[str, sums.Sums]) -> pl.DataFrame:
        labels = sorted(groups)
        columns = {k: [groups[g].get(k, 0.0) for g in labels] for k in self._risk.total}
        return pl.DataFrame({title: labels} | columns)

    @property
    def vega(self) -> pl.DataFrame:
        """By underlying and expiry."""
        vegas = sorted(self._risk.vegas.items())
        rows = [(name, *pair) for name, own in vegas for pair in sums.by_expiry(own).items()]
        return pl.DataFrame(rows, {"underlying": str, "expiry": str, "vega": float}, orient="row")

    @property
    def grid(self) -> pl.DataFrame:
        grid, none = self._risk.grid, np.zeros(0)
        spots, shocks = np.meshgrid(*((grid.spot_shocks, grid.shocks) if grid else (none, none)))
        columns = {"spot_shock": spots, "shock": shocks, "profit": self._risk.profit}
        return pl.DataFrame({name: column.ravel() for name, column in columns.items()})

    @property
    def historical(self) -> pl.DataFrame:
        """The profit in each scenario, in order."""
        past = self._risk.historical
        columns = {"label": past.labels, "profit": past.profit} if past else None
        return pl.DataFrame(columns, {"label": str, "profit": float})

    @property
    def value_at_risk(self) -> float:
        return self._risk.historical.losses[0] if self._risk.historical else math.nan

    @property
    def expected_shortfall(self) -> float:
        return self._risk.historical.losses[1] if self._risk.historical else math.nan

    @property
    def bad_rows(self) -> pl.DataFrame:
        return pl.DataFrame(self._risk.bad_rows, {"line": int, "error": str})

    @property
    def notes(self) -> list[str]:
        return self._risk.notes()

    @property
    def warnings(self) -> list[str]:
        return [*self._risk.warned, *self._risk.gaps()]

    def to_json(self) -> dict[str, Any]:
        """What `--json` prints."""
        return self._risk.to_json()

    def save(self, path: Location) -> None:
        """Writes the page of `--report`."""
        from vg_pinn.risk_analysis.page import report_html

        Path(path).parent.mkdir(parents=True, exist_ok=True)
        files.write_text(Path(path), report_html(self._risk))

    def __add__(self, other: "RiskReport") -> "RiskReport":
        positions = pl.concat([self.positions, other.positions], how="diagonal")
        return RiskReport(self._risk + other._risk, positions)

    def __radd__(self, start: object) -> "RiskReport":
        return self if start == 0 else NotImplemented

    def __repr__(self) -> str:
        return "\n\n".join(wording.screen(self._risk))
