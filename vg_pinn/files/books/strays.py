"""Terms of a contract in a row that has no use for them, as an Asian's are if it has no `payoff`.

A column of such a title may mean something else. So a cell counts only if it could be that term.
Its row is then bad if little doubt is left, and is otherwise priced without it, with a warning.
"""

import copy
from collections.abc import Iterator

import numpy as np

from vg_pinn.contracts.keywords import Holds
from vg_pinn.contracts.kinds import DETAILS, FEATURES, KEYWORDS, KINDS
from vg_pinn.contracts.terms import rows_using
from vg_pinn.files import times
from vg_pinn.files.books.details import DetailReader, is_empty, list_items
from vg_pinn.files.books.values import cell_reader
from vg_pinn.files.columns import Column
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices, Mask
from vg_pinn.tables.cells import read_cells, shown
from vg_pinn.tables.dates import is_date
from vg_pinn.tables.numbers import is_number


def check_strays(
    reader: DetailReader, given: FloatColumns, terms: FloatColumns
) -> Iterator[tuple[Mask, str]]:
    """Reports the bad rows, and yields those to warn of. `given` are the columns that choose a
    row's kind, and `terms` are all of them as they were read."""
    found = list(_strays(reader, given, terms))
    for column, rows in found:
        keyword, is_read = KEYWORDS[column.role], column.role in reader.layout.columns
        problem = f"is given without {keyword.needs}"
        if keyword.is_exclusive:
            others = [own for other, own in found if _go_together(column.role, other.role)]
            bad = np.flatnonzero(rows & (is_read | np.any(others, axis=0))).tolist()
            subject = "it" if is_read else f"column {shown(column.title)}"
            remedy = "give that too, or empty the cell"
            reader.report([column.role], dict.fromkeys(bad, f"{subject} {problem}: {remedy}"))
        yield (
            rows,
            f"column {shown(column.title)} {problem}, and is not in the price: give that too, or "
            "rename the column if it means something else",
        )


def _go_together(name: str, other: str) -> bool:
    return name != other and any({name, other} <= kind.keywords.keys() for kind in KINDS.values())


def _strays(
    reader: DetailReader, given: FloatColumns, terms: FloatColumns
) -> Iterator[tuple[Column, Mask]]:
    layout, count = reader.layout, len(reader.batch)
    defaults = {name: np.broadcast_to(value, count) for name, value in FEATURES.items()}
    for name in filter(layout.gives_detail, DETAILS):
        is_telling = KEYWORDS[name].is_telling
        # A book of barriers may give the number of dates in every row.
        if not is_telling or (name == "monitoring" and layout.has("barrier")):
            continue
        rows = np.flatnonzero(~np.broadcast_to(rows_using(name, given), count))
        columns = [layout.columns[name]] if name in layout.columns else layout.idle.get(name, [])
        for column in columns if rows.size else ():
            values = np.full(count, np.nan)
            values[rows] = _values(reader, column, rows)
            own = defaults | dict(terms) | {name: values}
            yield column, ~np.isnan(values) & is_telling(own)


def _values(reader: DetailReader, column: Column, rows: Indices) -> Floats:
    """NaN where a cell cannot be that term. Of a list of times, it is their number."""
    cells, inverse = reader.batch.distinct(column.place, rows)
    holds = KEYWORDS[column.role].holds
    if holds is Holds.TIMES:
        return np.array(list(map(_count_times, cells)))[inverse]
    # A column that may mean something else must not settle how the book's dates are read.
    dates = copy.deepcopy(reader.dates)
    read = cell_reader(column, reader.numbers, dates)
    dated = [cell if holds is Holds.TIME and is_date(cell) else "" for cell in cells]
    plain = [
        "" if date or is_empty(cell) else cell for cell, date in zip(cells, dated, strict=True)
    ]
    is_sure = KEYWORDS[column.role].is_exclusive and column.role in reader.layout.columns
    values = read_cells(plain, read, lambda _: np.nan, np.inf if is_sure else np.nan)[0][inverse]
    if not any(dated):
        return values
    dates.learn(dated)
    days = read_cells(dated, lambda cell: dates.read(cell).day, lambda _: np.nan, np.nan)[0]
    return np.fmax(values, (days[inverse] - reader.today()[rows, times.DAY]) / DAYS_IN_YEAR)


def _count_times(cell: str) -> float:
    items = [item for item in list_items(cell) if not is_empty(item)]
    return len(items) if all(is_date(item) or is_number(item) for item in items) else np.nan
