"""Reading xlsx, as a stream and within limits.

openpyxl builds each row in memory before it can be refused, and gives a formula or its value but
never both. So the XML is read here, and openpyxl only tells which formats are dates.
"""

import collections
import contextlib
import datetime
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import TypeAlias
from xml.parsers import expat

from vg_pinn.errors import InputError
from vg_pinn.tables.cells import MONEY, PERCENT, PLAIN, Number, Uncalculated, cell_of
from vg_pinn.tables.dates import EXCEL_1904_EPOCH, EXCEL_EPOCH
from vg_pinn.tables.table import (
    MAX_CELL_CHARACTERS,
    MAX_COLUMNS,
    Row,
)

# Excel's own limits.
MAX_ROWS, _MAX_CELLS_IN_ROW = 1_048_576, 16_384
MAX_BYTES, MAX_HELD_BYTES = 1_000_000_000, 100_000_000
# XML with no element's end in this much of it, or nested so deep, is no spreadsheet's.
_MAX_ELEMENT_BYTES, _MAX_DEPTH, _FEED_BYTES = 1 << 21, 64, 1 << 16
# A part's elements that are no rows, cells or strings. Excel allows 64,000 styles.
_MAX_OTHER_ELEMENTS = 1_000_000
_DATE = "date"
_TOO_LARGE = "is too large once unpacked: save it as CSV, which has no limit"
_MERGE = re.compile(rb"""[<:]mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):[A-Z]+(\d{1,7})""")
_ESCAPE = re.compile(r"_x([0-9A-Fa-f]{4})_")

# At an element's end: its parent's name, its own, its attributes and its text.
Element: TypeAlias = tuple[str, str, dict[str, str], str]


class _Refused(ValueError):
    """The file is whole, but beyond a limit."""


@contextlib.contextmanager
def reading(name: str) -> Iterator[None]:
    damage = (zipfile.BadZipFile, zlib.error, expat.ExpatError, EOFError, RuntimeError, LookupError)
    try:
        yield
    except _Refused as error:
        raise InputError(f"{name} {error}.") from None
    except (*damage, ValueError, OverflowError) as error:
        problem = str(error)[:100]
        raise InputError(
            f"{name} is not a readable xlsx file ({problem}): save it again."
        ) from None


class Workbook:
    """`sheets` gives each sheet's part by its name. `hidden_rows` counts those read so far."""

    def __init__(self, name: str, archive: zipfile.ZipFile) -> None:
        self.name, self.archive, self.fraction_read = name, archive, 0.0
        sizes = {member.filename: member.file_size for member in archive.infolist()}
        # The likeliest part to be huge is refused before anything is parsed.
        if sizes.get("xl/sharedStrings.xml", 0) > MAX_HELD_BYTES:
            raise _Refused(_TOO_LARGE)
        self._held = 0
        self.hidden_sheets: set[str] = set()
        self.hidden_rows = collections.Counter[str]()
        main = dict(self._links("").values())["officeDocument"]
        links = self._links(main)
        self.sheets: dict[str, str] = {}
        self.epoch, self.is_stale = EXCEL_EPOCH, False
        for _, tag, attributes, _ in self._elements(main):
            if tag == "sheet" and links[attributes["id"]][0] == "worksheet":
                self.sheets[attributes["name"]] = links[attributes["id"]][1]
                if attributes.get("state", "visible") != "visible":
                    self.hidden_sheets.add(attributes["name"])
            if tag == "workbookPr" and attributes.get("date1904") in ("1", "true"):
                self.epoch = EXCEL_1904_EPOCH
            if tag == "calcPr":
                self.is_stale = attributes.get("fullCalcOnLoad") in ("1", "true")
        if sum(sizes.get(part, 0) for part in self.sheets.values()) > MAX_BYTES:
            raise _Refused(_TOO_LARGE)
        parts = dict(links.values())
        self.strings = (
            list(self._strings(parts["sharedStrings"])) if "sharedStrings" in parts else []
        )
        self.looks = self._looks(parts["styles"]) if "styles" in parts else []

    def _member(self, part: str) -> zipfile.ZipInfo:
        member = self.archive.getinfo(part)
        if member.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
            raise ValueError("it is packed in an unknown way")
        return member

    def merges(self, sheet: str) -> dict[int, list[tuple[int, int]]]:
        """By first row: the first column and the last row of each merge of several rows.

        A sheet lists them after its rows, so they take a pass of their own.
        """
        merges: dict[int, list[tuple[int, int]]] = {}
        count, rest = 0, b""
        with reading(self.name), self.archive.open(self._member(self.sheets[sheet])) as stream:
            while block := stream.read(1 << 20):
                text, _, rest = (rest[-200:] + block).rpartition(b">")
                for column, first, last in _MERGE.findall(text) if b"mergeCell" in text else ():
                    if int(last) > int(first):
                        merge = _column(column.decode()), int(last)
                        merges.setdefault(int(first), []).append(merge)
                    if (count := count + 1) > _MAX_OTHER_ELEMENTS:
                        raise ValueError("it has too many merged cells")
        return merges

    def _elements(self, part: str, plentiful: tuple[str, ...] = ()) -> Iterator[Element]:
        """There may be any number of the `plentiful` elements, and a million between two."""
        parser, events = expat.ParserCreate(), list[Element]()
        open_elements: list[tuple[str, dict[str, str], list[str]]] = [("", {}, [])]

        def start(tag: str, attributes: dict[str, str]) -> None:
            if ":" in "".join(attributes):
                attributes = {key.rpartition(":")[2]: value for key, value in attributes.items()}
            open_elements.append((tag.rpartition(":")[2], attributes, []))
            if len(open_elements) > _MAX_DEPTH:
                raise ValueError("it is nested too deeply")

        def end(_: str) -> None:
            tag, attributes, texts = open_elements.pop()
            events.append((open_elements[-1][0], tag, attributes, "".join(texts)))

        def refuse_entities(*_: object) -> None:
            raise ValueError("it declares a document type")

        parser.StartElementHandler, parser.EndElementHandler = start, end
        parser.CharacterDataHandler = lambda text: (
            open_elements[-1][2].append(text) if open_elements[-1][0] in ("t", "v", "f") else None
        )
        parser.StartDoctypeDeclHandler, parser.buffer_text = refuse_entities, True
        member, quiet, others = self._member(part), 0, 0
        # Sheets are streamed, and the other parts that are read are held in memory. Those that are
        # never opened, such as pivot caches and pictures, cost nothing.
        self._held += member.file_size * ("row" not in plentiful)
        if self._held > MAX_HELD_BYTES:
            raise _Refused(_TOO_LARGE)
        with self.archive.open(member) as stream:
            for block in itertools.chain(iter(lambda: stream.read(_FEED_BYTES), b""), [b""]):
                parser.Parse(block, not block)
                quiet = 0 if events else quiet + len(block)
                others = 0 if any(e[1] in plentiful for e in events) else others + len(events)
                if quiet > _MAX_ELEMENT_BYTES:
                    raise _Refused(_LONG_CELL)
                if others > _MAX_OTHER_ELEMENTS:
                    raise ValueError(f"{part} has too many elements")
                self.fraction_read = stream.tell() / (member.file_size or 1)
                yield from events
                events.clear()

    def _links(self, part: str) -> dict[str, tuple[str, str]]:
        """By id, the kind and the path of each part that this one refers to."""
        folder, file = posixpath.split(part)
        return {
            a["Id"]: (
                a["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, a["Target"])).lstrip("/"),
            )
            for _, tag, a, _ in self._elements(posixpath.join(folder, "_rels", file + ".rels"))
            if tag == "Relationship"
        }

    def _strings(self, part: str) -> Iterator[str]:
        text = ""
        for parent, tag, _, content in self._elements(part, ("si",)):
            if tag == "t" and parent != "rPh":
                text = _bounded(text + content)
            elif tag == "si":
                yield _unescaped(text)
                text = ""

    def _looks(self, part: str) -> list[str]:
        """What each style makes of a number."""
        from openpyxl.styles.numbers import BUILTIN_FORMATS, is_date_format

        def look(code: str) -> str:
            # "[$-409]" only names a locale; and a quoted per cent sign does not scale the number.
            money = re.search(r"[$€£¥₹]", re.sub(r"\[\$-\w+\]", "", code))
            percent = "%" in re.sub(r'"[^"]*"|\\.', "", code)
            return (
                _DATE if is_date_format(code) else PERCENT if percent else MONEY if money else PLAIN
            )

        codes, styles = dict(BUILTIN_FORMATS), []
        for parent, tag, attributes, _ in self._elements(part):
            if (parent, tag) == ("numFmts", "numFmt"):
                codes[int(attributes["numFmtId"])] = attributes["formatCode"][:255]
            elif (parent, tag) == ("cellXfs", "xf"):
                styles.append(int(attributes.get("numFmtId", 0)))
        looks = {number: look(codes.get(number, "")) for number in set(styles)}
        return [looks[number] for number in styles]

    def rows(self, sheet: str) -> Iterator[Row]:
        """Those that are not empty."""
        cells: list[str] = []
        parts: dict[str, str] = {}
        line = column = count = 0
        with reading(self.name):
            for parent, tag, attributes, text in self._elements(self.sheets[sheet], ("row",)):
                if tag in ("v", "f", "t") and parent in ("c", "is", "r"):
                    parts[tag] = _bounded(parts.get(tag, "") + text)
                elif tag == "c":
                    column, count = _column(attributes.get("r", "")) or column + 1, count + 1
                    cell, parts = self._cell(attributes, parts), {}
                    if count > _MAX_CELLS_IN_ROW or (cell and column > MAX_COLUMNS):
                        raise _Refused(f"has a row of over {MAX_COLUMNS:,} columns: remove some")
                    if cell:
                        cells += [""] * (column - len(cells))
                        cells[column - 1] = cell
                elif tag == "row":
                    line = int(float(attributes.get("r", line + 1)))
                    if line > MAX_ROWS:
                        raise _Refused(
                            f"has a row numbered {line:,}, past {MAX_ROWS:,}: save it again"
                        )
                    if cells:
                        self.hidden_rows[sheet] += attributes.get("hidden") in ("1", "true")
                        yield line, cells
                    cells, column, count = [], 0, 0

    def _cell(self, attributes: dict[str, str], parts: dict[str, str]) -> str:
        kind, value = attributes.get("t", "n"), parts.get("v", "").strip()
        if "f" in parts:
            # A formula may give empty text. Programs that cannot calculate write no value, or a 0.
            has_value = (
                value or (kind == "str" and "v" in parts and not self.is_stale) or "t" in parts
            )
            if not has_value or (self.is_stale and kind == "n" and float(value) == 0):
                return Uncalculated("=" + parts["f"])
        if kind == "s":
            return self.strings[int(value)] if value else ""
        if kind == "b":
            return str(value == "1")
        if kind != "n" or not value:
            return _unescaped(parts.get("t", parts.get("v", "")))
        style, number = int(attributes.get("s", 0)), float(value)
        look = self.looks[style] if style < len(self.looks) else PLAIN
        if look == _DATE and 61 <= number < 2_900_000:
            since = datetime.timedelta(milliseconds=round(number * 86_400_000))
            return cell_of(datetime.datetime.fromordinal(self.epoch) + since)
        cell = Number(int(number) if number.is_integer() and abs(number) < 1e16 else number)
        if look in (PERCENT, MONEY):
            cell.look = look
        return cell


_LONG_CELL = f"has a cell of over {MAX_CELL_CHARACTERS:,} characters: shorten it"


def _bounded(text: str) -> str:
    if len(text) > MAX_CELL_CHARACTERS:
        raise _Refused(_LONG_CELL)
    return text


def _unescaped(text: str) -> str:
    def character(match: re.Match[str]) -> str:
        code = int(match[1], 16)
        return match[0] if 0xD800 <= code < 0xE000 else chr(code)

    return _ESCAPE.sub(character, text) if "_x" in text else text


def _column(reference: str) -> int:
    """From 1 for A7. It is 0 if there is none."""
    column = 0
    for letter in reference.rstrip("0123456789")[:4].upper():
        column = 26 * column + ord(letter) - ord("A") + 1
    return max(column, 0)
