"""The table of `--scenarios`: a row for each scenario, and a column for each thing that moves."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files.books.names import name_in
from vg_pinn.files.columns import RATIO, Column, mostly
from vg_pinn.files.schedules.table import ScheduleTable
from vg_pinn.numerics.columns import Floats, Indices, Mask
from vg_pinn.tables.cells import PERCENT, PLAIN, is_missing, shown
from vg_pinn.tables.dates import looks_like_date
from vg_pinn.tables.headers import BASIS_POINTS
from vg_pinn.tables.numbers import is_number, look_of
from vg_pinn.tables.table import Reading

# The key of the volatility's move for every name that has none of its own.
EVERY_NAME = ""
_NEEDS = "of returns, each under its underlying's name; and any of label, NAME vol, rate and days"
_LABELS = ("", "label", "scenario", "scenario name", "name", "date", "id", "description")
_UNIT = re.compile(r"\s*[(\[, ]\s*(%|bps?)\s*[)\]]?$", re.IGNORECASE)
_VOL = re.compile(r"(?:(.+?)[\s_]+)?(?:vol|volatility|iv)", re.IGNORECASE)
_RETURN = re.compile(r"(.+?)[\s_]+(?:returns?|spot)", re.IGNORECASE)
# A bare move of the rate from this size on is more likely in per cent or in basis points.
_LARGE_RATE = 0.1


@dataclass
class Scenarios:
    """Moves are fractions, by underlying. A return is NaN where a history has no close.

    In a history, `starts` holds for each return the place in `dates` of the close that it starts
    from, or -1. Scenario i ends on `dates[i + 1]`.
    """

    source: str
    labels: list[str]
    returns: dict[str, Floats]
    vols: dict[str, Floats]
    rate: Floats
    days: Floats
    notes: list[str] = field(default_factory=list)
    starts: dict[str, Indices] = field(default_factory=dict)
    dates: Floats | None = None

    def key(self, name: str) -> str:
        """A book that names no underlying is on the file's only one."""
        known = {*self.returns, *self.vols} - {EVERY_NAME}
        return known.pop() if not name and len(known) == 1 else name

    def moves_of(self, name: str) -> tuple[Floats, Floats]:
        """Of its spot and its volatility."""
        key, still = self.key(name), np.zeros(len(self.labels))
        vol = self.vols.get(key, self.vols.get(EVERY_NAME, still))
        return np.nan_to_num(self.returns.get(key, still)), vol

    def missing(self, names: Collection[str]) -> list[str]:
        """A file without returns is meant to leave every spot alone."""
        known = {*self.returns, *self.vols} - {EVERY_NAME}
        return sorted(name for name in names if self.returns and self.key(name) not in known)

    def whole(self, names: Collection[str]) -> tuple[Mask, Mask]:
        """The scenarios in which all those names have a return over the same days; and those
        in which some have one, but not all."""
        starts = np.array([self.starts[k] for k in map(self.key, names) if k in self.starts])
        if not len(starts):
            return np.ones(len(self.labels), dtype=bool), np.zeros(len(self.labels), dtype=bool)
        whole = (starts[0] >= 0) & (starts == starts[0]).all(axis=0)
        return whole, ~whole & (starts >= 0).any(axis=0)


def volatility_unit(bare: Floats, source: str) -> tuple[float, list[str]]:
    """What moves of the volatility without a unit are to be divided by; and a note on that."""
    if (most := np.max(np.abs(bare), initial=0)) == 0:
        return 1, []
    if 0.5 <= most < 1:
        raise InputError(
            f"{source}: {most:g} may be {most:g} points of volatility or {100 * most:g}: write "
            f"{most:g}% or {100 * most:g}%."
        )
    divisor = 100 if most >= 1 else 1
    return divisor, [f"{source}: reading {most:g} as {100 * most / divisor:g} volatility points."]


def read_scenarios(source: Any, reading: Reading) -> Scenarios:
    table = ScheduleTable.open(source, _score, _NEEDS, reading)
    columns, labels = _columns(table)
    table.numbers.learn(cell for c in columns.values() for cell in table.cells[c.place])
    values = {key: _numbers(table, column) for key, column in columns.items()}
    bare = {
        key: np.array([not c.unit and _is_bare(cell) for cell in table.cells[c.place]])
        for key, c in columns.items()
    }
    vols = [key for key in columns if key[0] == "vol"]
    sizes = np.concatenate([np.zeros(0), *(values[key][bare[key]] for key in vols)])
    divisor, notes = volatility_unit(sizes, str(table.path))
    for key, column in columns.items():
        own, title = values[key], shown(column.title)
        if column.role == "vol":
            own[bare[key]] /= divisor
        elif column.role == "days":
            table.refuse(own < 0, "days must be 0 or more")
        elif column.role == "rate":
            problem = "the move of the rate is too large to be a fraction: write 0.25% or 25bp"
            table.refuse(bare[key] & (np.abs(own) >= _LARGE_RATE), problem)
        else:
            problem = f"{title} must be a return above -100%, such as -0.05 or -5%, and no price"
            table.refuse((own <= -1) | (bare[key] & (own >= 1)), problem)
    still = np.zeros(len(table.lines))
    return Scenarios(
        str(table.path),
        [cell.strip() for cell in labels] or [str(i + 1) for i in range(len(still))],
        {name: own for (role, name), own in values.items() if role == "return"},
        {name: values["vol", name] for _, name in vols},
        values.get(("rate", ""), still),
        values.get(("days", ""), still),
        [*table.notes, *notes],
    )


def _columns(table: ScheduleTable) -> tuple[dict[tuple[str, str], Column], Sequence[str]]:
    """By role and underlying; and the labels."""
    columns: dict[tuple[str, str], Column] = {}
    labels: Sequence[str] = ()
    for place, (title, cells) in enumerate(zip(table.header, table.cells, strict=True)):
        unit = _UNIT.search(text := title.strip()[:200])
        text = text[: unit.start()] if unit else text
        # pandas reads a column without a title under this one.
        text = "" if re.fullmatch(r"Unnamed: \d+", text) else text
        is_text = mostly(lambda cell: not any(map(str.isdigit, cell)), cells)
        if text.lower() in _LABELS or is_text or mostly(looks_like_date, cells):
            is_better = not labels or all(map(is_number, labels))
            labels = cells if is_better and any(cells) else labels
            continue
        if text.lower() in ("rate", "rates", "days", "day"):
            key = ("rate" if text.lower().startswith("r") else "days", "")
        elif vol := _VOL.fullmatch(text):
            key = ("vol", name_in(vol[1] or EVERY_NAME))
        else:
            key = ("return", name_in(own[1] if (own := _RETURN.fullmatch(text)) else text))
        if key in columns:
            raise InputError(f"{table.path} has two columns like {shown(title)}: remove one.")
        word = (PERCENT if unit[1] == "%" else BASIS_POINTS) if unit else ""
        columns[key] = Column(key[0], place, title, word, mappable=False)
    if not columns:
        table.lacks_columns()
    return columns, labels


def _is_bare(cell: str) -> bool:
    return is_number(cell) and look_of(cell) == PLAIN


def _numbers(table: ScheduleTable, column: Column) -> Floats:
    def read(text: str) -> float:
        if points := re.fullmatch(r"(.*?)\s*bps?\s*", text[:100], re.IGNORECASE):
            return table.numbers.read(points[1]) / 10_000
        return column.number(RATIO, table.numbers, text)

    return table.read(column.place, read)


def _score(cells: Sequence[str]) -> int:
    """A header has words, and no numbers but those that are tickers, as in Tokyo."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if any(is_number(cell) and not re.fullmatch(r"\d{4,6}", cell.strip()) for cell in filled):
        return 0
    return sum(len(cell.split()) <= 3 and ";" not in cell and "\t" not in cell for cell in filled)
