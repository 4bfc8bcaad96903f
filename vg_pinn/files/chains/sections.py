"""The lines between a chain's rows, which announce a kind or an expiry for those below them."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.chains.chain import Quotes
from vg_pinn.files.chains.layout import header_score
from vg_pinn.files.chains.titles import MAX_TITLE_CHARACTERS
from vg_pinn.files.vendors import all_vendors
from vg_pinn.files.words import KIND_WORDS
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.tables.cells import MISSING
from vg_pinn.tables.dates import DateReader, looks_like_date
from vg_pinn.tables.table import Row, Table

_BLANKS = MISSING | {"false"}


@dataclass
class Sections:
    """`rows` are the quotes. `starts` holds the first of them below each heading, and its text."""

    rows: list[Row] = field(default_factory=list)
    starts: list[tuple[int, str]] = field(default_factory=list)
    _facts: Quotes = field(default_factory=dict)

    @classmethod
    def find(cls, table: Table, rows: Sequence[Row], busy: int) -> "Sections":
        """A full row with a number in the column `busy` is taken for quotes at once."""
        sections, width = cls(), len(table.header)
        above = [cells for cells in table.titles if any(map(str.strip, cells))]
        for text in (
            text for cells in above[-1:] for text in _headings(cells) if not looks_like_date(text)
        ):
            sections.starts.append((0, text))
        for row in rows:
            cells = row[1]
            if (
                len(cells) == width
                and busy
                and cells[busy][:1].isdigit()
                and not _vendor_heading(cells[busy])
            ):
                sections.rows.append(row)
            elif texts := _headings(cells):
                sections.starts += [(len(sections.rows), text) for text in texts]
            elif not any(
                c.strip() and c == t for c, t in zip(cells, table.header, strict=False)
            ) or not header_score(cells):
                sections.rows.append(row)
            elif _trimmed(cells) != _trimmed(table.header) and set(_trimmed(cells)) == set(
                _trimmed(table.header)
            ):
                raise InputError(
                    f"line {row[0]} is a header in another order: split the file there."
                )
        return sections

    def read(self, dates: DateReader, stacked: bool) -> None:
        """Only in a `stacked` chain can a heading give the kind."""
        facts: Quotes = {
            k: np.full(len(self.rows), np.nan)
            for k in ("sign", "day", "maturity", "rate", "forward", "morning")
        }
        facts["size"] = np.full(len(self.rows), "", dtype=object)
        for start, text in self.starts:
            if text.lower() in KIND_WORDS and stacked:
                facts["sign"][start:] = KIND_WORDS[text.lower()]
            elif looks_like_date(text):
                facts["day"][start:] = dates.read(text).day
            elif parts := _vendor_heading(text):
                facts["day"][start:] = dates.read(parts["expiry"]).day
                facts["size"][start:] = parts.get("size") or ""
                facts["morning"][start:] = bool(parts.get("morning"))
                for name, group, divisor in (
                    ("maturity", "days", DAYS_IN_YEAR),
                    ("rate", "rate", 100),
                    ("forward", "forward", 1),
                ):
                    facts[name][start:] = _number(parts.get(group)) / divisor
        self._facts = facts

    def fill(self, record: Quotes) -> None:
        """What the rows themselves leave out."""
        facts = dict(self._facts)
        record["size"] = facts.pop("size")
        for name, values in facts.items():
            own = record["expiry"][:, times.DAY] if name == "day" else record[name]
            own[:] = np.where(np.isnan(own), values, own)


def _number(text: str | None) -> float:
    return float(text) if text and re.fullmatch(r"-?(\d+\.?\d*|\.\d+)", text) else np.nan


def _trimmed(cells: Sequence[str]) -> list[str]:
    return [cell.strip().lower() for cell in cells if cell.strip()]


def _vendor_heading(text: str) -> dict[str, str] | None:
    if "(" not in text:
        return None
    patterns = (vendor.heading for vendor in all_vendors() if vendor.heading)
    text = " ".join(text[:MAX_TITLE_CHARACTERS].split())
    matches = (re.fullmatch(pattern, text, re.IGNORECASE) for pattern in patterns)
    return next((match.groupdict("") for match in matches if match), None)


def _headings(cells: Sequence[str]) -> list[str]:
    """The row's text if it is a heading: one cell, or a vendor's line above each side."""
    filled = [cell.strip() for cell in cells if cell.strip().lower() not in _BLANKS]
    if len(filled) > 1 and (joined := "; ".join(filled)) and _vendor_heading(filled[0]):
        # Saved with semicolons for delimiters, a heading falls into several cells.
        return [filled[0] if _vendor_heading(filled[1]) else joined]
    return filled if len(filled) == 1 else []
