"""Finding the table among a workbook's sheets, and reading it as the spreadsheet shows it."""

import itertools
import zipfile
from collections.abc import Iterator

from vg_pinn.errors import InputError, suggest
from vg_pinn.tables.table import (
    MAX_TITLE_LINES,
    SAMPLE_ROWS,
    HeaderScore,
    NoHeader,
    Row,
    Table,
    likely_tables,
)
from vg_pinn.tables.xlsx import Workbook, reading


def workbook_table(
    name: str, archive: zipfile.ZipFile, score: HeaderScore, sheet: str | None
) -> Table:
    with reading(name):
        workbook = Workbook(name, archive)
    if sheet is not None and sheet not in workbook.sheets:
        raise InputError(f"{name} has no sheet {sheet!r}: {suggest(sheet, workbook.sheets)}")
    found, seen = {}, []
    for title in workbook.sheets if sheet is None else [sheet]:
        head = list(itertools.islice(workbook.rows(title), MAX_TITLE_LINES))
        seen += [cells for _, cells in head]
        if any(score(cells) for _, cells in head):
            found[title] = _table(workbook, title, score)
    if not found:
        raise NoHeader(name, seen)
    tables = likely_tables(found, score)
    visible = [title for title in tables if title == sheet or title not in workbook.hidden_sheets]
    if not visible:
        raise InputError(
            f"{name} has tables only on the hidden sheets {', '.join(tables)}: to read one, "
            "give --sheet."
        )
    if len(visible) > 1:
        raise InputError(f"{name} has tables on sheets {', '.join(visible)}: give --sheet.")
    return tables[visible[0]]


def _table(workbook: Workbook, sheet: str, score: HeaderScore) -> Table:
    workbook.hidden_rows[sheet] = 0
    rows, notes = _filled_down(workbook, sheet), list[str]()
    head = list(itertools.islice(rows, MAX_TITLE_LINES + SAMPLE_ROWS))
    scores = [score(cells) for _, cells in head[:MAX_TITLE_LINES]]
    start = scores.index(max(scores))
    # A header that is merged over two rows is not repeated as a row.
    while start + 1 < len(head) and head[start + 1][1] == head[start][1]:
        start += 1

    def body() -> Iterator[Row]:
        yield from itertools.chain(head[start + 1 :], rows)
        if count := workbook.hidden_rows[sheet]:
            notes.append(
                f"{count:,} hidden or filtered rows of sheet {sheet!r} are read too: delete those "
                "that should not count."
            )

    return Table(
        header=list(map(str, head[start][1])),
        rows=body(),
        form=f"xlsx, sheet {sheet!r}",
        fraction_read=lambda: workbook.fraction_read,
        header_line=head[start][0],
        epoch=workbook.epoch,
        notes=notes,
        titles=[cells for _, cells in head[:start]],
        sample=[cells for _, cells in head[start + 1 :]],
    )


def _filled_down(workbook: Workbook, sheet: str) -> Iterator[Row]:
    """A merged cell is stored in its first row alone."""
    merges = workbook.merges(sheet)
    # By column: the value, and its last row.
    running: dict[int, tuple[str, int]] = {}
    for line, cells in workbook.rows(sheet):
        running = {column: merge for column, merge in running.items() if merge[1] >= line}
        for column, (value, _) in running.items():
            cells += [""] * (column - len(cells))
            cells[column - 1] = value
        for column, last in merges.get(line, ()):
            if column <= len(cells):
                running[column] = cells[column - 1], last
        yield line, cells
