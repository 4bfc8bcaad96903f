"""The table of `--history`: daily closes, wide or long, as scenarios of one day's returns."""

import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books.names import name_in
from vg_pinn.files.columns import mostly
from vg_pinn.files.scenarios import Scenarios
from vg_pinn.files.schedules.table import ScheduleTable
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import is_missing, shown
from vg_pinn.tables.dates import Moment, looks_like_date
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import is_number
from vg_pinn.tables.table import Reading

_NEEDS = "date and one of closes for each underlying; or date, underlying and close"
_DATES = ("date", "dates", "day", "tradedate", "observationdate", "datetime", "timestamp", "time")
_NAMES = ("underlying", "ticker", "symbol", "symbols", "name", "stock", "code")
# The best first: an adjusted close has no jump at a split.
_ADJUSTED = ("adjclose", "adjustedclose", "adjusted", "closeadj")
_CLOSES = (
    *_ADJUSTED,
    "close",
    "closelast",
    "closeprice",
    "closingprice",
    "pxlast",
    "last",
    "price",
)
_OTHERS = ("open", "high", "low", "volume", "vol", "dividends", "stocksplits", "change")
_FIELD = r"adj(?:usted)?\.?[ _]?close|adjusted|close|open|high|low|volume"
# As in AAPL.Close and Close_AAPL.
_JOINED = (
    re.compile(rf"(?P<name>.+?)[ ._]+(?P<field>{_FIELD})", re.IGNORECASE),
    re.compile(rf"(?P<field>{_FIELD})[ ._]+(?P<name>.+)", re.IGNORECASE),
)
_NO_CLOSE = (".", "nd", "#n/a n/a")


def read_history(source: Any, reading: Reading) -> Scenarios:
    """A return is from a name's last close before. No close is ever made up."""
    table = ScheduleTable.open(source, _score, _NEEDS, reading)
    words, tickers = [_word(title) for title in table.header], _tickers_below_header(table)
    dated = [words.index(word) for word in _DATES if word in words]
    dated += [i for i, cells in enumerate(table.cells) if mostly(looks_like_date, cells[:50])]
    if not dated:
        table.lacks_columns()
    days = table.moments(dated[0])[:, times.DAY]
    dates, date_of = np.unique(days, return_inverse=True)
    named = [words.index(word) for word in _NAMES if word in words]
    fields = [words.index(word) for word in _CLOSES if word in words]
    everywhere = np.arange(len(days))
    if named and fields and not tickers:
        table.notes.append(f"taking the closes from {shown(table.header[fields[0]])}.")
        cells, values = table.cells[named[0]], _closes(table, fields[0])
        known = {cell: _name(cell) for cell in set(cells)}
        names, which = np.unique([known[cell] for cell in cells], return_inverse=True)
        table.refuse(names[which] == "", "the underlying is missing")
        groups = np.split(np.argsort(which, kind="stable"), np.bincount(which).cumsum()[:-1])
        series = {str(k): (rows, values[rows]) for k, rows in zip(names, groups, strict=True)}
    else:
        places = _wide_places(table, tickers, dated[0])
        series = {name: (everywhere, _closes(table, place)) for name, place in places.items()}
    if len(dates) < 2 or not series:
        raise InputError(f"{table.path} has no closes on two days: a return needs them.")
    returns, starts = {}, {}
    for name, (rows, values) in series.items():
        rows, values = rows[np.isfinite(values)], values[np.isfinite(values)]
        closes = np.full(len(dates), np.nan)
        closes[date_of[rows]] = values
        clashes = np.isin(everywhere, rows[closes[date_of[rows]] != values])
        table.refuse(clashes, f"{name} has another close on that day: keep one for each day")
        last = np.maximum.accumulate(np.where(np.isfinite(closes), np.arange(len(dates)), -1))[:-1]
        starts[name] = np.where(np.isfinite(closes[1:]), last, -1)
        returns[name] = np.where(starts[name] >= 0, closes[1:] / closes[last] - 1, np.nan)
    labels, still = [str(Moment(day)) for day in dates[1:]], np.zeros(len(dates) - 1)
    notes = [f"{table.path}: {note}" for note in table.notes]
    return Scenarios(str(table.path), labels, returns, {}, still, still, notes, starts, dates)


def _word(title: str) -> str:
    return "".join(words_of(re.sub(r"\(.*?\)", "", title[:200])))


def _name(text: str) -> str:
    """Without what Bloomberg and Stooq add to a ticker."""
    return name_in(re.sub(r"(?i)( [A-Z]{2} Equity| Index|\.US)\s*$", "", text[:200]))


def _tickers_below_header(table: ScheduleTable) -> list[str]:
    """pandas writes fields and tickers on two lines, in either order, and `Date` on a third."""
    first = [_word(cell) for cell in table.cells[0][:2]]
    if first[0] not in (*_NAMES, "price", "") or any(is_number(c[0]) for c in table.cells):
        return []
    below = [column[0] for column in table.cells]
    table.keep(np.arange(len(table.lines)) > (first[-1] in _DATES))
    return below


def _wide_places(table: ScheduleTable, below: Sequence[str], date: int) -> dict[str, int]:
    """Of each name's best column of closes."""
    best: dict[str, tuple[int, int]] = {}
    for place, name, field in _titles(table, below):
        if place == date or field not in _CLOSES or not name:
            continue
        if name in best and best[name][0] == _CLOSES.index(field):
            raise InputError(f"{table.path} has two columns of closes for {name}: remove one.")
        if any(map(is_number, table.cells[place])):
            best[name] = min(best.get(name, (len(_CLOSES), 0)), (_CLOSES.index(field), place))
    return {name: place for name, (_, place) in best.items()}


def _titles(table: ScheduleTable, below: Sequence[str]) -> Iterator[tuple[int, str, str]]:
    """Each column's place, underlying and field."""
    words, fields = [_word(title) for title in table.header], (*_CLOSES, *_OTHERS)
    # A download of one name has only fields, and the name is the file's. LOW is a ticker too.
    is_single = not below and any(word in _CLOSES for word in words)
    own = _name(re.split(r"[_ ]|\.(?=[a-z]{3,})", Path(table.path).stem)[0])
    if is_single:
        table.notes.append(f"it names no underlying: taking its closes for {own}.")
    are_fields = sum(word in fields for word in words) > sum(_word(c) in fields for c in below)
    for place, title in enumerate(table.header):
        joined = next(filter(None, (p.fullmatch(title.strip()[:200]) for p in _JOINED)), None)
        if below:
            name, field = (below[place], title) if are_fields else (title, below[place])
            yield place, _name(name), _word(field)
        elif is_single:
            yield place, own, words[place]
        elif joined:
            yield place, _name(joined["name"]), _word(joined["field"])
        else:
            yield place, _name(title), "close"


def _closes(table: ScheduleTable, place: int) -> Floats:
    def read(text: str) -> float:
        return np.nan if text.strip().lower() in _NO_CLOSE else table.numbers.read(text)

    table.numbers.learn(table.cells[place])
    closes = table.read(place, read, gaps=True)
    table.refuse(
        closes <= 0,
        f"{shown(table.header[place])} is not a price above 0: give returns with --scenarios",
    )
    return closes


def _score(cells: Sequence[str]) -> int:
    """A header has words, and no date. The first of pandas's three lines counts."""
    filled = [cell for cell in cells if not is_missing(cell)]
    if len(cells) < 2 or any(map(looks_like_date, filled)) or all(map(is_number, filled)):
        return 0
    return len(filled) + (not cells[0].strip())
