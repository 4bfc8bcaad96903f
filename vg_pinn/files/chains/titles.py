"""What the lines above a chain's header say, and which vendor wrote it."""

import contextlib
import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

from vg_pinn.errors import InputError
from vg_pinn.files.columns import is_signed
from vg_pinn.files.vendors import Vendor, all_vendors
from vg_pinn.files.words import KIND_WORDS
from vg_pinn.tables.dates import TIME, DateReader, Moment, looks_like_date
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import Table

MAX_TITLE_CHARACTERS = 500
_LABELLED_SPOT = re.compile(
    r"\b(?:last|spot|underlying)(?: (?:price|value|index|stock|trade))?[:= ]+"
    r"(?:[A-Z&]+ )*[$€£₹]?(\d[\d.,]*\d)(?![\d/:-])",
    re.IGNORECASE,
)
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_DATE = re.compile(
    rf"(?P<date>{_MONTH} \d{{1,2}},? +\d{{4}}|\d{{1,2}}[- ]{_MONTH}[- ]\d{{4}}|\d{{4}}-\d\d-\d\d|"
    rf"\d{{1,2}}[/.]\d{{1,2}}[/.]\d{{4}})(?:(?:T|[ ,@]+(?:at )?)(?P<time>{TIME})"
    r" ?(?P<zone>[+-]\d\d:?\d\d|(?-i:[A-Z]{1,4})\b)?)?",
    re.IGNORECASE,
)


@dataclass
class Titles:
    """`kinds` are the signs of the words "calls" and "puts" just above the header, in order."""

    spot: float | None = None
    quote_date: Moment | None = None
    expiry: Moment | None = None
    kinds: tuple[float, ...] = ()


def _lines(table: Table) -> list[list[str]]:
    lines = (
        [cell.strip()[:MAX_TITLE_CHARACTERS] for cell in cells[:50] if cell.strip()]
        for cells in table.titles
    )
    return [cells for cells in lines if cells]


def _banner(vendor: Vendor, table: Table) -> re.Match[str] | None:
    text = "\n".join(map("\t".join, _lines(table)))[: 20 * MAX_TITLE_CHARACTERS]
    return re.search(vendor.banner, text, re.IGNORECASE) if vendor.banner else None


def vendors_of(table: Table, by_symbol: Collection[str]) -> list[Vendor]:
    return [
        vendor
        for vendor in all_vendors()
        if vendor.name in by_symbol
        or is_signed(vendor.signature, table.header)
        or _banner(vendor, table)
    ]


def read_titles(
    table: Table, vendors: Sequence[Vendor], numbers: NumberReader, dates: DateReader
) -> Titles:
    titles, lines = Titles(), _lines(table)
    for banner in filter(None, (_banner(vendor, table) for vendor in vendors)):
        with contextlib.suppress(InputError):
            if text := banner.groupdict().get("quote_date"):
                titles.quote_date = dates.read(text)
            if text := banner.groupdict().get("spot"):
                titles.spot = numbers.read(text)
    for cells in lines:
        line, start = " ".join(cells)[:MAX_TITLE_CHARACTERS], 0
        for date in _DATE.finditer(line):
            is_expiry = re.search("expir|matur", line[start : date.start()], re.IGNORECASE)
            name, start = "expiry" if is_expiry else "quote_date", date.end()
            # What follows a time may be no zone.
            for parts in (("date", "time", "zone"), ("date", "time"), ("date",)):
                with contextlib.suppress(InputError):
                    moment = dates.read(" ".join(date[part] or "" for part in parts))
                    setattr(titles, name, getattr(titles, name) or moment)
        labelled = _LABELLED_SPOT.search(_DATE.sub("", line))
        # Unlabelled, as in: SPX (S&P 500 INDEX),2750.79,-16.34
        follows_name = len(cells) > 1 and cells[0].endswith(")") and not looks_like_date(cells[1])
        if titles.spot is None and (labelled or follows_name):
            with contextlib.suppress(InputError):
                titles.spot = numbers.read(labelled[1] if labelled else cells[1])
    words = [cell.lower() for cell in lines[-1]] if lines else []
    titles.kinds = tuple(KIND_WORDS[word] for word in words if word in KIND_WORDS)
    return titles
