"""What each line of a statement is: an option, a share, cash, a heading, or something else."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

from vg_pinn.errors import InputError
from vg_pinn.files.books.holdings import CASH, STOCK
from vg_pinn.files.brokers import Broker
from vg_pinn.files.listings import EUROPEAN_INDICES, family
from vg_pinn.files.symbols import Symbol, read_symbol
from vg_pinn.tables.cells import MONEY, Number, is_missing, shown
from vg_pinn.tables.numbers import NumberReader, is_number, look_of
from vg_pinn.tables.table import HeaderScore, Row

OPTION = "option"
# By the cell that says what type of instrument a row is. Any other type cannot be valued.
_TYPES = {
    OPTION: r"opt|call|put|(equity|index|stock|equity and index)?[ _]?options?",
    STOCK.name: r"stk|adr|reit|shares?|(common )?stocks?|equit(y|ies)|etfs?\b.*|(mutual )?funds?",
    CASH.name: r"cash( (and|&) .*)?|money market.*",
}
_STANDARD_SIZE = "100"
_NOT_VALUED = "which cannot be valued"
_NOT_UNDERSTOOD = "no option, share or cash that is understood, so it cannot be valued"
_OTHER_TABLE = "the row is below the header of another table, so it is not read"


@dataclass
class Position:
    """`kind` is OPTION, STOCK.name or CASH.name; or empty, if there is a `problem`."""

    line: int
    cells: list[str]
    kind: str = ""
    root: str = ""
    symbol: Symbol | None = None
    # Of cash, as it is written.
    amount: str = ""
    problem: str = ""


@dataclass
class _Group:
    """`heading` is the quantity and the price on the line that has the underlying's name."""

    root: str = ""
    heading: tuple[str, str] = ("", "")
    # Whether that was the last line.
    is_new: bool = False


@dataclass
class PositionReader:
    """`places` are those of the columns, by the roles of a `Broker`'s titles, and `quantity`.

    `skipped` gathers the lines that are no positions. Only a known `broker`'s file has any.
    """

    broker: Broker
    header: Sequence[str]
    places: Mapping[str, int]
    score: HeaderScore
    numbers: NumberReader
    skipped: list[Row] = field(default_factory=list)

    def cell(self, cells: Sequence[str], role: str) -> str:
        """Empty if it is missing."""
        place = self.places.get(role, len(cells))
        return "" if place >= len(cells) or is_missing(cells[place]) else cells[place]

    def read(self, rows: Iterable[Row]) -> Iterator[Position]:
        return self._grouped(rows) if self.broker.is_grouped else self._plain(rows)

    def _plain(self, rows: Iterable[Row]) -> Iterator[Position]:
        for line, cells, is_foreign in self._sections(rows):
            if is_foreign:
                yield Position(line, cells, problem=_OTHER_TABLE)
            elif position := self._position(line, cells):
                yield position
            else:
                self.skipped.append((line, cells))

    def _sections(self, rows: Iterable[Row]) -> Iterator[tuple[int, list[str], bool]]:
        """The rows, and whether each stands below the header of some other table."""
        is_foreign, own = False, _filled(self.header)
        # In an activity statement, each row starts with its section's name.
        section = own[0] if own[1:2] == ["Header"] else None
        for line, cells in rows:
            if not (filled := _filled(cells)):
                continue
            if section and filled[0] != section:
                continue
            if not any(map(is_number, filled)) and self.score(cells) > 1:
                is_foreign = len(filled) != len(own) or filled[:2] != own[:2]
                is_foreign |= not section and filled != own
                self.skipped.append((line, cells))
            else:
                yield line, cells, is_foreign and len(filled) > 2

    def _position(self, line: int, cells: list[str]) -> Position | None:
        name, kind = self.cell(cells, "symbol").strip()[:200], self.cell(cells, "type").strip()
        name = name or self.cell(cells, "description").strip()[:200]
        stated = next((k for k, words in _TYPES.items() if _matches(words, kind)), "")
        position, value = Position(line, cells), self.cell(cells, "value")
        position.symbol, share = read_symbol(name), re.fullmatch(self.broker.share, name)
        is_held = self._has_quantity(cells) or bool(position.symbol)
        # A fund's name may have "total" in it, but a fund has a price.
        label = name or _filled(cells)[0]
        is_total = _matches(self.broker.no_position, label) and not (
            name and self.cell(cells, "price")
        )
        if (is_total and not (share and is_held)) or (not is_held and self._is_text(cells)):
            return None
        if self.cell(cells, "detail").strip().lower() == "lot":
            return None
        # CASH and USD are also tickers.
        is_cash = _matches(self.broker.cash, name) or name == self.cell(cells, "currency").strip()
        if stated == CASH.name or (name and is_cash and stated != STOCK.name):
            return self._cash(position, name, value)
        value = value if self._number(cells, "value") else ""
        if not (is_held or value or self.cell(cells, "strike")) and self.broker.signature:
            return None
        has_terms = self._number(cells, "strike") > 0
        if kind and not stated and self.broker.signature:
            position.problem = f"{shown(name)} is of the type {shown(kind)}, {_NOT_VALUED}"
        elif position.symbol or has_terms:
            position.kind = OPTION
            position.root = (
                position.symbol.root if position.symbol else share["root"] if share else ""
            )
        elif stated == STOCK.name or (share and not stated and not kind):
            position.kind, position.root = STOCK.name, share["root"] if share else name
        elif self.broker.signature or "strike" not in self.places:
            position.problem = f"{shown(name or ' '.join(cells))} is {_NOT_UNDERSTOOD}"
        return self._checked(position, name)

    def _cash(self, position: Position, name: str, value: str) -> Position | None:
        if pair := re.fullmatch(r"(?!USD)[A-Z]{3} cash|[A-Z]{3}[./][A-Z]{3}", name, re.IGNORECASE):
            position.problem = f"{shown(pair[0])} is foreign exchange, {_NOT_VALUED}"
            return position
        # Some lines of cash have their amount in another column.
        money = [cell for cell in position.cells if look_of(cell) == MONEY and is_number(cell)]
        amount = value or (money[0] if len(money) == 1 else "")
        # As a quantity, it has no currency.
        position.amount = Number(amount) if isinstance(amount, Number) else amount.replace("$", "")
        position.kind = CASH.name
        if not position.amount and self._number(position.cells, "price") not in (0, 1):
            position.problem = f"{shown(name)} has a price and no value, so its amount is unknown"
        return position if position.amount or self._has_quantity(position.cells) else None

    def _checked(self, position: Position, name: str) -> Position:
        symbol, cells = position.symbol, position.cells
        if symbol and (symbol.root[-1:].isdigit() or symbol.size not in ("", _STANDARD_SIZE)):
            position.problem = f"{shown(name)} is adjusted, and what it delivers is unknown"
        elif symbol and _may_be_scaled(symbol) and not self._number(cells, "strike"):
            position.problem = (
                f"the strike of {shown(name)} may be {symbol.strike:g} or "
                f"{symbol.strike / symbol.factor:g}: add a strike column"
            )
        elif position.kind and "multiplier" not in self.places and self.broker.signature:
            # A bond's price is per hundred, and a future's option has a size of its own.
            price, size = self._number(cells, "price"), 100 if position.kind == OPTION else 1
            worth = abs(size * price * self._number(cells, "quantity"))
            if (
                price >= 0.2
                and worth
                and not 0.2 < abs(self._number(cells, "value") or worth) / worth < 5
            ):
                position.problem = (
                    f"the value of {shown(name)} is not its price times {size} for each held: add "
                    "a multiplier column"
                )
        return position

    def _grouped(self, rows: Iterable[Row]) -> Iterator[Position]:
        """Below an underlying's name come its shares, by the company's name, and its options."""
        group = _Group()
        for line, cells, is_foreign in self._sections(rows):
            if is_foreign:
                yield Position(line, cells, problem=_OTHER_TABLE)
            elif position := self._in_group(Position(line, cells), group):
                yield position
            else:
                self.skipped.append((line, cells))

    def _in_group(self, position: Position, group: _Group) -> Position | None:
        cells, name = position.cells, self.cell(position.cells, "symbol").strip()[:200]
        is_held, ticker = self._has_quantity(cells), re.fullmatch(self.broker.share, name)
        holding = (self.cell(cells, "quantity"), self.cell(cells, "price"))
        is_first, heading = group.is_new, group.heading
        group.is_new, position.symbol = False, read_symbol(name)
        if position.symbol:
            position.kind = OPTION
        elif not is_held and not ticker and _matches(self.broker.cash, name):
            return self._cash(position, name, "")
        elif _matches(self.broker.no_position, name) or (
            is_first and is_held and holding == heading
        ):
            # A spread's own line, or the shares that the name's line had already.
            return None
        elif is_held and is_first and not heading[0]:
            position.kind = STOCK.name
        elif ticker or not is_held:
            # Options below a name that is not understood must not join the group before it.
            group.root, group.is_new, group.heading = (
                ticker["root"] if ticker else "",
                True,
                holding,
            )
            if not is_held:
                return None
            position.kind = STOCK.name
        else:
            position.problem = f"{shown(name)} is {_NOT_UNDERSTOOD}"
        position.root = (position.symbol and position.symbol.root) or group.root
        if position.root.startswith("/"):
            position.problem = f"{shown(name)} is a future or is on one, {_NOT_VALUED}"
        elif not position.root:
            position.problem = f"{shown(name)} has no underlying's symbol on a line above it"
        return self._checked(position, name)

    def _has_quantity(self, cells: Sequence[str]) -> bool:
        """A trailer may have a sum of money in that column."""
        quantity = self.cell(cells, "quantity")
        return is_number(quantity) and look_of(quantity) != MONEY

    def _is_text(self, cells: Sequence[str]) -> bool:
        filled = _filled(cells)
        return len(filled) == 1 and (bool(self.broker.signature) or " " in filled[0])

    def _number(self, cells: Sequence[str], role: str) -> float:
        """0 if there is none."""
        try:
            return self.numbers.read(self.cell(cells, role))
        except InputError:
            return 0.0


def _may_be_scaled(symbol: Symbol) -> bool:
    """Whether its strike is a usual one in another vendor's unit, and a rare one for a stock."""
    is_usual = symbol.strike >= 2.5 * symbol.factor and symbol.strike % (symbol.factor / 4) == 0
    return symbol.factor > 1 and is_usual and family(symbol.root) not in EUROPEAN_INDICES


def _filled(cells: Sequence[str]) -> list[str]:
    return [cell.strip() for cell in cells if cell.strip()]


def _matches(pattern: str, text: str) -> bool:
    return bool(re.fullmatch(pattern, text[:200], re.IGNORECASE))
