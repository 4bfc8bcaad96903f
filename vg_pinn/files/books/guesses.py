"""Choosing among the columns whose titles suggest a role, by their cells and their neighbours."""

import dataclasses
import re
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.contracts.kinds import FEATURES, is_blank
from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.books.holdings import holding_code
from vg_pinn.files.books.names import DATES, LONGEST_BARE_MATURITY
from vg_pinn.files.columns import Column, ask_for_unit, holds_numbers, mostly
from vg_pinn.files.units import unit_that_agrees
from vg_pinn.files.words import EXERCISE, KIND, SIDE
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import is_missing, read_cells, shown
from vg_pinn.tables.dates import NEVER, DateReader, is_date, looks_like_date
from vg_pinn.tables.headers import words_of
from vg_pinn.tables.numbers import NumberReader, is_number

VOCABULARIES = {vocabulary.role: vocabulary for vocabulary in (KIND, EXERCISE, SIDE)}
# Brokers' statistics that share a name with some model's parameter.
_STATISTICS = ("delta", "gamma", "theta", "vega", "rho", "beta")
_BROKERS_TITLES = re.compile(
    r"\b(delta|gamma|theta|vega|rho|mark|bid|ask|iv|p l|pnl|net liq|market value|cost basis)\b"
)
# A title with none of these, such as "Current Price", may be the option's own price.
_OF_THE_UNDERLYING = re.compile("spot|und|stock|asset")


@dataclass
class Guesses:
    """`sample` gives a column's first cells, and `given` holds the flags. `notes` grows."""

    header: Sequence[str]
    sample: Callable[[int], Sequence[str]]
    given: Mapping[str, str]
    has_fit: bool = False
    notes: list[str] = field(default_factory=list)

    def fits(self, role: str, place: int) -> bool:
        """Whether most of the column's cells could be that role's."""
        cells = self.sample(place)
        if role in VOCABULARIES:
            cells = self.of_options(place)
            return mostly(lambda cell: VOCABULARIES[role].value(cell) is not None, cells)
        if role in DATES:
            return mostly(is_date, cells)
        if role in FEATURES or role == "underlying":
            return True
        return holds_numbers(cells) or (role == "maturity" and mostly(looks_like_date, cells))

    def of_options(self, place: int) -> list[str]:
        """The sample, without the words for shares and cash."""
        return [cell for cell in self.sample(place) if not holding_code(cell)]

    def numbers(self, place: int) -> Floats:
        reader = NumberReader()
        reader.learn(cells := self.sample(place))
        return read_cells(cells, reader.read, lambda _: np.nan, np.nan)[0]

    def best(self, rivals: Sequence[Column]) -> Column | None:
        """Of one role's columns: the one with its very name, or else the likeliest that fits."""
        fitting = [c for c in rivals if c.rank < 0 or self.fits(c.role, c.place)]
        named = [c for c in rivals if c.rank <= 0]
        if len(named) > 1 or not fitting:
            fitting = named or list(rivals[:1])
        if not fitting:
            return None
        first, *others = sorted(fitting, key=lambda c: (c.rank > 0, bool(c.unit), c.rank))
        for other in others:
            is_rival = (other.rank > 0, bool(other.unit)) == (first.rank > 0, bool(first.unit))
            if first.role in ("underlying", "quantity", "multiplier", "forward", "side"):
                is_rival = other.rank == first.rank
            # The same maturity may well be given in two units.
            in_two_units = first.role == "maturity" and first.unit
            if is_rival and not in_two_units and not self._agree(first, other):
                places = sorted((first.place + 1, other.place + 1))
                raise InputError(
                    f"columns {places[0]} and {places[1]} are both {first.role}: rename one, or "
                    f"choose with --column {first.role}=HEADER."
                )
        return first

    def _agree(self, first: Column, second: Column) -> bool:
        read = VOCABULARIES[first.role].value if first.role in VOCABULARIES else str.strip
        return all(
            read(a) == read(b)
            for a, b in zip(self.sample(first.place), self.sample(second.place), strict=True)
        )

    def choose(self, found: Sequence[Column], parameters: Collection[str]) -> dict[str, Column]:
        """A column with the input's very name comes first, then a flag, then a likely column."""
        by_role: dict[str, list[Column]] = {}
        for column in found:
            if column.rank < 0 or not self._is_something_else(column, found, parameters):
                by_role.setdefault(column.role, []).append(column)
        columns = {}
        for role, rivals in by_role.items():
            alike = ("maturity", "expiry") if role in ("maturity", "expiry") else (role,)
            if given := [name for name in alike if name in self.given]:
                for column in (c for c in rivals if c.rank > 0):
                    self.pass_over(column, f"as --{given[0].replace('_', '-')} is given")
                rivals = [c for c in rivals if c.rank <= 0]
            if best := self.best(rivals):
                columns[role] = best
        self._settle_maturity(columns)
        return columns

    def pass_over(self, column: Column, reason: str) -> None:
        mapping = f"{column.role}={column.title.strip()}"
        self.notes.append(
            f"column {shown(column.title)} is not used, {reason}: to use it, give "
            f"--column {mapping!r}."
        )

    def _is_something_else(
        self, column: Column, found: Sequence[Column], parameters: Collection[str]
    ) -> bool:
        if column.role == "payoff":
            # It may well hold what the options are worth.
            return all(is_number(cell) or is_blank(cell) for cell in self.sample(column.place))
        if column.role == "spot" and not _OF_THE_UNDERLYING.search(column.title.lower()):
            strikes = [self.numbers(c.place) for c in found if c.role == "strike"]
            with np.errstate(all="ignore"):
                ratios = self.numbers(column.place) / strikes[0] if strikes else np.ones(1)
            if is_premium := column.rank > 0 and np.sum(ratios < 0.2) > np.sum(ratios >= 0.2):
                self.pass_over(column, "as it is far below the strikes")
            return bool(is_premium)
        if column.role in parameters and self._is_a_greek(column, found, parameters):
            self.pass_over(column, f"as it seems to be a Greek and not the model's {column.role}")
            return True
        return False

    def _is_a_greek(
        self, column: Column, found: Sequence[Column], parameters: Collection[str]
    ) -> bool:
        """A parameter stands among the model's others, and a Greek among a broker's figures."""
        if column.role not in _STATISTICS:
            return False
        titles = [" ".join(words_of(title)) for title in self.header]
        own = {c.place for c in found if c.role in parameters and c.role not in _STATISTICS}
        alike = {c.place for c in found if c.role in parameters}
        figures = [i for i, t in enumerate(titles) if i not in alike and _BROKERS_TITLES.search(t)]
        has_rival = (
            self.has_fit
            or column.role in self.given
            or any(c.role == column.role and c is not column for c in found)
        )
        # Our own output has the Greeks beside a book's parameters.
        if "theta time" in titles:
            return False
        if own:
            to_own, to_figure = (
                min((abs(i - column.place) for i in places), default=np.inf)
                for places in (own, figures)
            )
            return has_rival and to_figure < to_own
        # A flag that would fill no gap is meant as the parameter itself.
        has_gaps = any(map(is_missing, self.sample(column.place)))
        return bool(figures) or (has_rival and not has_gaps and column.title.strip() != column.role)

    def _settle_maturity(self, columns: dict[str, Column]) -> None:
        if not (column := columns.get("maturity")):
            return
        cells = [cell for cell in self.sample(column.place) if not is_missing(cell)]
        is_dated = all(name in columns or name in self.given for name in DATES)
        # Dates come before a column that is not simply the maturity in years.
        if is_dated and (column.rank > 0 or (column.rank == 0 and column.divisor != 1)):
            del columns["maturity"]
        elif "expiry" not in columns and mostly(looks_like_date, cells):
            columns["expiry"] = Column("expiry", columns.pop("maturity").place, column.title)
        elif not column.unit:
            unit = self._unit_by_dates(columns) if "expiry" in columns else None
            if unit is None:
                self._question_whole_numbers(column, cells)
            elif unit != "years":
                columns["maturity"] = dataclasses.replace(column, unit=unit)

    def _unit_by_dates(self, columns: Mapping[str, Column]) -> str | None:
        def days(role: str) -> Floats:
            place, dates = columns[role].place if role in columns else None, DateReader()
            cells = [self.given.get(role, "")] if place is None else self.sample(place)
            dates.learn(cells)
            return read_cells(cells, dates.read, lambda _: NEVER, NEVER)[0][:, times.DAY]

        return unit_that_agrees(self.numbers(columns["maturity"].place), *map(days, DATES))

    def _question_whole_numbers(self, column: Column, cells: Sequence[str]) -> None:
        whole = [cell.strip().removesuffix(".0") for cell in cells]
        if not whole or not all(len(w) < 5 and w.isdecimal() for w in whole):
            return
        said = f"column {shown(column.title)} holds whole numbers up to {max(map(int, whole))}"
        if max(map(int, whole)) > LONGEST_BARE_MATURITY:
            raise InputError(f"{said}, which cannot be years: {ask_for_unit(column)}.")
        if max(map(int, whole)) > 5:
            self.notes.append(
                f"{said}, which are read as years. If they are not, {ask_for_unit(column)}."
            )
