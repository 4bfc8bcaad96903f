"""Turning a broker's export, or any table of option symbols, into an ordinary book.

Headings and totals are left out. What a symbol spells out goes into columns of the book's own
names, which are added where the file lacks them. So the output shows how each row was read.
"""

import collections
import contextlib
import dataclasses
import functools
import itertools
import re
from collections.abc import Collection, Iterable, Iterator, Mapping, Sequence

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.errors import InputError
from vg_pinn.files.books.holdings import CASH, STOCK
from vg_pinn.files.books.names import EXTRA_NAMES, header_score, input_names, named_spots
from vg_pinn.files.books.positions import OPTION, Position, PositionReader
from vg_pinn.files.brokers import Broker, all_brokers
from vg_pinn.files.columns import Mapped, find_column, is_signed, ranked
from vg_pinn.files.listings import EUROPEAN_INDICES, MORNING_ROOTS, family
from vg_pinn.files.symbols import read_symbol
from vg_pinn.files.words import EXERCISE, Verdict
from vg_pinn.tables.cells import Number, is_missing
from vg_pinn.tables.dates import DateReader, Moment
from vg_pinn.tables.numbers import NumberReader
from vg_pinn.tables.table import Row, Table, as_columns

MAX_ROWS = 200_000
_NO_BROKER = Broker(name="", titles={"type": "assetclass assettype securitytype"}, date_order=None)
_USUAL_TITLES = {
    "symbol": "optionsymbol contractsymbol instrumentname financialinstrument symbol instrument "
    "ticker security contract option financialinstrumentdescription symbolcusip description",
    "currency": "currency",
}
_TERMS = ("kind", "strike", "expiry")
_SHOWN_LINES = 10


def score(numbers: tuple[str, ...], cells: Sequence[str]) -> int:
    """How much a row looks like the header of a book or of a statement."""
    places = _places(cells, ranked(_USUAL_TITLES) | EXTRA_NAMES | {"symbol": ("symbol", 0)})
    has_symbol = "symbol" in places and cells[places["symbol"]].strip().lower() != "option"
    own = has_symbol * (1 + ("quantity" in places) + 10 * bool(_broker(cells).signature))
    return header_score(numbers, cells) + own


def _broker(header: Sequence[str]) -> Broker:
    return next((b for b in all_brokers() if is_signed(b.signature, header)), _NO_BROKER)


def _places(header: Sequence[str], names: Mapping[str, tuple[str, int]]) -> dict[str, int]:
    """Of each role's best-named column."""
    found = filter(None, (find_column(title, i, names) for i, title in enumerate(header)))
    ordered = sorted(found, key=lambda c: (c.rank, bool(c.unit), c.place), reverse=True)
    return {column.role: column.place for column in ordered}


def as_book(
    table: Table,
    numbers: tuple[str, ...],
    flags: Mapping[str, str],
    mapped: Mapped,
    sized: bool,
    converted: bool,
) -> Table:
    """The table itself, if it needs nothing. A `sized` book is one whose quantities count.

    Unless currencies are `converted`, a statement's rows in a foreign one are bad.
    """
    header, broker = table.header, _broker(table.header)
    chosen = {c.role: c.place for c in mapped.among(header, lambda *_: None)}
    own = _places(header, input_names(numbers)) | _places(header, EXTRA_NAMES) | chosen
    places = own | _places(header, ranked(broker.titles, _USUAL_TITLES)) | chosen
    places |= _places(header, {"description": ("description", 0)})
    spelt = [
        place
        for place, title in enumerate(header)
        if place == chosen.get("symbol") or "symbol" in _places([title], ranked(_USUAL_TITLES))
        if any(read_symbol(cells[place]) for cells in table.sample if place < len(cells))
    ]
    if spelt and not broker.signature:
        places["symbol"] = chosen.get("symbol", spelt[0])
    if "symbol" not in places:
        return table
    if own.get("underlying") == places["symbol"]:
        del own["underlying"]
    given = {*own, *flags, *["expiry"] * ("maturity" in flags)}
    if "maturity" in own and not broker.signature:
        given.add("expiry")
    columns = as_columns([(0, cells) for cells in table.sample], len(header))
    if any(EXERCISE.judge(*pair) is Verdict.CERTAIN for pair in zip(header, columns, strict=True)):
        given.add("exercise")
    lacks_terms = not ({"strike", "kind"} <= given and {"expiry", "maturity"} & given)
    if broker.signature or (spelt and lacks_terms):
        roles = ["underlying", *_TERMS, "exercise", "multiplier", "spot", "quote_date"]
    else:
        if spelt and "exercise" not in given and any(map(_is_american, columns[places["symbol"]])):
            table.notes.append(
                "the symbols are of listed stock options: to price them as American, give "
                "--exercise american."
            )
        if not (spelt and sized) or "multiplier" in given:
            return table
        roles = ["underlying", "multiplier"]
    marks = NumberReader()
    marks.learn(cell for cells in table.sample for cell in cells if broker.signature)
    reader = PositionReader(broker, header, places, functools.partial(score, numbers), marks)
    return _Translation(table, reader, own, flags, converted).table_with(roles, given)


def _is_american(text: str) -> bool:
    symbol = read_symbol(text)
    return bool(
        symbol and symbol.is_american_listing and family(symbol.root) not in EUROPEAN_INDICES
    )


def _without_close_mark(price: str) -> str:
    """Trader Workstation writes C before the last close, where there is no trade today."""
    return price[1:] if re.fullmatch(r"C\d[\d.,]*", price) else price


@dataclasses.dataclass
class _Translation:
    """`own` are the places of the book's own columns, by role."""

    table: Table
    reader: PositionReader
    own: Mapping[str, int]
    flags: Mapping[str, str]
    converted: bool
    spots: dict[str, str] = dataclasses.field(default_factory=dict)
    today: str = ""

    def table_with(self, roles: Sequence[str], given: Collection[str]) -> Table:
        table, broker = self.table, self.reader.broker
        positions = self.reader.read(table.rows)
        # A broker's statement is read whole, as a share may give its options their spot.
        head = list(itertools.islice(positions, MAX_ROWS + 1))
        if broker.signature:
            if len(head) > MAX_ROWS:
                raise InputError(f"the statement has over {MAX_ROWS:,} positions: split it.")
            self._look_over(head)
        facts = [self._facts(position) for position in head[:5000]]
        added = [
            role
            for role in roles
            if role not in self.own
            and (role not in given or role == "spot" or (role == "kind" and broker.signature))
            and (role in (*_TERMS, "underlying") or any(fact.get(role) for fact in facts))
        ]
        places = {k: v for k, v in self.own.items() if k in roles or k == "quantity"}
        places |= {role: len(table.header) + i for i, role in enumerate(added)}
        source = f"reading an export of {broker.name}" if broker.name else "reading the symbols"
        table.notes.append(source + (f": adding {', '.join(added)}." if added else "."))
        problems: dict[int, str] = {}
        used = [place for k, place in self.reader.places.items() if k in ("symbol", *broker.titles)]
        # A plain table, since the formats' faster readers would pass its rows by.
        plain = Table(**{f.name: getattr(table, f.name) for f in dataclasses.fields(Table)})
        return dataclasses.replace(
            plain,
            header=[*table.header, *added],
            rows=self._rows(itertools.chain(head, positions), places, len(added), problems),
            typed=True,
            problems=problems,
            date_order=broker.date_order,
            marks=self.reader.numbers.marks,
            consulted=[*used, *(places[role] for role in added)],
        )

    def _rows(
        self,
        positions: Iterable[Position],
        places: Mapping[str, int],
        added: int,
        problems: dict[int, str],
    ) -> Iterator[Row]:
        width = len(self.table.header)
        for position in positions:
            cells, surplus = position.cells[:width], position.cells[width:]
            cells += [""] * (width + added - len(cells))
            for role, text in self._facts(position).items():
                is_amount = role == "quantity" and position.kind == CASH.name
                if role in places and text and (is_amount or is_missing(cells[places[role]])):
                    cells[places[role]] = text
            if position.problem:
                problems[position.line] = position.problem
            yield position.line, cells + surplus
        if lines := [str(line) for line, _ in self.reader.skipped]:
            shown = ", ".join(lines[:_SHOWN_LINES]) + ", ..." * (len(lines) > _SHOWN_LINES)
            self.table.notes.append(f"headings, totals and lots are left out: lines {shown}.")

    def _look_over(self, positions: Sequence[Position]) -> None:
        """Finds what some rows say of others: the spots, the date and the currency."""
        cell = self.reader.cell
        with_options = {family(p.root) for p in positions if p.kind == OPTION}
        flag = self.flags.get("spot", "")
        # The flag's spot comes before the file's.
        overridden = named_spots(flag).keys() if "=" in flag else with_options if flag else ()
        for position in positions:
            root, price = family(position.root), cell(position.cells, "price")
            if position.kind == STOCK.name and not position.problem and root not in overridden:
                self.spots[root] = self.spots.get(root) or _without_close_mark(price)
        lines = [*self.table.titles, *(cells for _, cells in self.reader.skipped)]
        text = "\n".join("\t".join(cells[:10])[:300] for cells in lines[:100] + lines[-100:])
        dated = self.reader.broker.dated
        if dated and (found := re.search(dated, text, re.IGNORECASE)):
            with contextlib.suppress(InputError):
                self.today = str(DateReader({"mdy"}).read(found["quote_date"]))
        currencies = collections.Counter(
            cell(p.cells, "currency") for p in positions if p.kind == OPTION or not with_options
        )
        main = next((name for name, _ in currencies.most_common() if name), "")
        for position in () if self.converted else positions:
            if main and (own := cell(position.cells, "currency")) not in (main, ""):
                position.problem = (
                    f"it is in {own[:10]}, and most positions are in {main[:10]}: risk takes --fx"
                )

    def _facts(self, position: Position) -> dict[str, str]:
        """The cells that the row would have in an ordinary book, by role."""
        root, symbol = family(position.root), position.symbol
        facts = {
            "underlying": root,
            "spot": self.spots.get(root, ""),
            "quote_date": self.reader.cell(position.cells, "quote_date") or self.today,
        }
        if position.kind in (STOCK.name, CASH.name):
            return facts | {"kind": position.kind, "multiplier": "1", "quantity": position.amount}
        if symbol:
            clock = symbol.expiry_time
            if symbol.root in MORNING_ROOTS:
                clock = "09:30 ET"
            is_timed = clock and ":" in self.flags.get("quote_date", "")
            facts |= {
                "kind": "put" if symbol.sign > 0 else "call",
                "strike": Number(f"{symbol.strike:.10g}"),
                "expiry": f"{Moment(symbol.expiry)} {clock}"
                if is_timed
                else str(Moment(symbol.expiry)),
            }
        currency = self.reader.cell(position.cells, "currency").strip() or "USD"
        is_listed = symbol.is_american_listing if symbol else bool(self.reader.broker.signature)
        if is_listed and position.kind == OPTION and currency == "USD":
            exercise = EUROPEAN if root in EUROPEAN_INDICES else AMERICAN
            facts |= {"multiplier": "100", "exercise": exercise}
        return facts
