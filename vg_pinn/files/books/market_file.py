"""The table of `--market`: a row for each underlying, with what is to hold for it."""

import functools
from collections.abc import Collection, Sequence
from typing import Any

import numpy as np

from vg_pinn.files.advice import unread_note
from vg_pinn.files.books.names import UNDERLYING_TITLES, measure_of, name_in
from vg_pinn.files.books.values import cell_reader, doubtful_sizes
from vg_pinn.files.columns import COMMON_NAMES, Column, ranked
from vg_pinn.files.schedules.table import ScheduleTable, repeats, titled_columns
from vg_pinn.tables.cells import PLAIN, is_missing, shown
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import look_of
from vg_pinn.tables.table import Reading

_NEEDS = "underlying, and any of spot, dividend, rate, model and the model's parameters"
_TITLES = {
    "underlying": f"{UNDERLYING_TITLES} name",
    "spot": f"{COMMON_NAMES['spot']} underlyingprice price last lastprice close",
    "dividend": COMMON_NAMES["dividend"],
    "rate": COMMON_NAMES["rate"],
    "model": "model",
}


def read_market(
    source: Any, parameters: Collection[str], reading: Reading
) -> tuple[dict[str, dict[str, str]], list[str]]:
    """By name, what its cells give, as the text of flags; and notes."""
    titles = ranked(_TITLES) | {"".join(words_of(name)): (name, 0) for name in parameters}
    table = ScheduleTable.open(source, functools.partial(_score, titles), _NEEDS, reading)
    columns = table.best_by_role(titled_columns(table.header, titles))
    unread = sorted({*range(len(table.header))} - {column.place for column in columns.values()})
    if "underlying" not in columns or len(columns) == 1:
        table.lacks_columns()
    names = list(map(name_in, table.cells[columns.pop("underlying").place]))
    table.refuse(np.array([not name for name in names]), "the underlying is missing")
    table.refuse(repeats(names), "its underlying is an earlier row's: keep one")
    market: dict[str, dict[str, str]] = {name: {} for name in names}
    if models := columns.pop("model", None):
        for name, cell in zip(names, table.cells[models.place], strict=True):
            market[name] |= {} if is_missing(cell) else {"model": cell.strip()}
    table.numbers.learn(cell for c in columns.values() for cell in table.cells[c.place])
    notes = table.notes
    notes += unread_note(table.header, unread)
    for role, column in columns.items():
        if column.rank > 0:
            notes.append(f"reading column {shown(column.title)} as {column}.")
        for name, value in zip(names, _numbers(table, column), strict=True):
            # As a percentage, a high rate is not refused again.
            text = f"{100 * value!r}%" if role in ("rate", "dividend", "sigma") else repr(value)
            market[name] |= {role: text} if np.isfinite(value) else {}
    return market, [f"{table.path}: {note}" for note in notes]


def _numbers(table: ScheduleTable, column: Column) -> list[float]:
    column.check_unit(measure_of(column.role))
    values = table.read(column.place, cell_reader(column, table.numbers, table.dates), gaps=True)
    is_bare = [look_of(cell) == PLAIN for cell in table.cells[column.place]]
    table.notes += doubtful_sizes(column, np.where(is_bare, values, np.nan))[1]
    if column.role == "spot":
        table.refuse(values <= 0, "the spot must be greater than 0")
    return values.tolist()


def _score(titles: Any, cells: Sequence[str]) -> int:
    return len({column.role for column in titled_columns(cells, titles)})
