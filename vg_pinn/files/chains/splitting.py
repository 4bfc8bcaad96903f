"""Splitting a chain of several underlyings, so that one's faults cannot spoil another's reading."""

import dataclasses
from typing import Any

import numpy as np

from vg_pinn.files.advice import with_headers
from vg_pinn.files.chains import guesses
from vg_pinn.files.chains.cells import CellReader
from vg_pinn.files.chains.chain import Facts
from vg_pinn.files.chains.layout import MAPPABLE, find_sides
from vg_pinn.files.chains.reading import opened
from vg_pinn.files.columns import Mapped
from vg_pinn.files.listings import family, underlying_name
from vg_pinn.tables.table import Reading, Row, Table, as_columns


def split_by_underlying(source: Any, facts: Facts, reading: Reading) -> dict[str, Table]:
    """The tables can be pickled. Each also has the rows without a name, such as headings."""
    mapped = Mapped(facts.columns, MAPPABLE)
    with opened(source, mapped, reading) as table:
        side = find_sides(table.header, mapped)[0]
        rows = [row for chunk in table.chunks() for row in chunk]
    cells, lines = as_columns(rows, len(table.header)), np.array([line for line, _ in rows])
    reader = CellReader(cells, lines, *reading.readers(table))
    guesses.choose_columns(side, reader)
    names = [""] * len(rows)
    if column := side.columns.get("root"):
        names = [
            underlying_name(cell[:40]) if cell != column.title else ""
            for cell in cells[column.place]
        ]
    if column := side.columns.get("symbol"):
        symbols = reader.symbols(column.place)
        names = [s.root if s else name for s, name in zip(symbols, names, strict=True)]
    groups: dict[str, list[Row]] = {}
    for name, row in zip(names, rows, strict=True):
        groups.setdefault(family(name).removesuffix(".0"), []).append(row)
    shared = groups.pop("", [])
    if not groups:
        problem = "--underlying all needs a column of names or of symbols, and the chain has none"
        raise with_headers(problem, table.header, "underlying")
    known: dict[str, Any] = {f.name: getattr(table, f.name) for f in dataclasses.fields(Table)}
    # What any row shows of the file's habits holds for every name.
    reader.learn([side])
    known |= {"fraction_read": float, "marks": reader.numbers.marks}
    if len(reader.dates.orders) == 1:
        (known["date_order"],) = reader.dates.orders
    own: dict[str, Any] = {name: sorted(groups[name] + shared) for name in sorted(groups)}
    del known["rows"]
    return {name: Table(**known, rows=lines) for name, lines in own.items()}
