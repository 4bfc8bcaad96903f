"""Which column, or which flag, supplies each input of a book."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

from vg_pinn.contracts.exercise import EUROPEAN
from vg_pinn.contracts.kinds import DETAILS, KEYWORDS
from vg_pinn.contracts.terms import name_no_kind, names_no_strike
from vg_pinn.errors import InputError
from vg_pinn.files.advice import with_headers
from vg_pinn.files.books.fitted import Fitted
from vg_pinn.files.books.guesses import Guesses
from vg_pinn.files.books.names import (
    CURRENCY_NAMES,
    DATES,
    EXTRA_NAMES,
    EXTRAS,
    FIRST_TRADE,
    MARK_NAMES,
    POSITION,
    WORDS,
    input_names,
    measure_of,
    named_spots,
)
from vg_pinn.files.books.unread import BY_CELLS, columns_by_cells, is_signed, side_column
from vg_pinn.files.columns import Column, Mapped, find_column
from vg_pinn.market.market import RATES
from vg_pinn.support.words import flag
from vg_pinn.tables.cells import shown

_DEFAULTS = {"kind": "put", "exercise": EUROPEAN}


@dataclass(frozen=True)
class Wanted:
    """What is read besides the pricer's inputs. `curves` are the inputs that --rates supplies."""

    curves: tuple[str, ...] = ()
    dividends: bool = False
    underlying: bool = False
    quote_date: bool = False
    position: bool = False
    marks: bool = False
    # The inputs whose columns are passed over, and those that the book may lack.
    ignored: tuple[str, ...] = ()
    optional: tuple[str, ...] = ()


@dataclass
class Layout:
    """`constants` supply missing columns and empty cells."""

    header: Sequence[str]
    constants: dict[str, str]
    guesses: Guesses
    columns: dict[str, Column] = field(default_factory=dict)
    defaulted: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    # What --params supplies, besides its curves.
    from_fit: list[str] = field(default_factory=list)
    wanted: Wanted = field(default_factory=Wanted)
    from_curves: list[str] = field(default_factory=list)
    # Whether the `spot` column holds a forward.
    on_forward: bool = False
    underlying: Column | None = None
    given_underlying: str | None = None
    # What sums are by, whether or not a price depends on it.
    names: Column | None = None
    currency: Column | None = None
    # The optional inputs that nothing supplies.
    absent: list[str] = field(default_factory=list)
    # The places of the columns that an earlier step has read, such as a broker's symbols.
    consulted: Sequence[int] = ()
    parameters: tuple[str, ...] = ()
    # By detail of a contract, the columns that may hold it, until some row uses it.
    idle: dict[str, list[Column]] = field(default_factory=dict)
    # Where a quote date is, that the maturities do not need: a detail's dates may.
    spare_quote_date: Column | str | None = None

    @classmethod
    def find(
        cls,
        numbers: tuple[str, ...],
        header: Sequence[str],
        sample: Callable[[int], Sequence[str]],
        flags: Mapping[str, str],
        mapped: Mapped,
        fitted: Fitted | None,
        wanted: Wanted,
        consulted: Sequence[int] = (),
    ) -> "Layout":
        """`sample` gives a column's first cells."""
        # Spots by name leave the other underlyings to any likely column.
        given = {k: text for k, text in flags.items() if k != "spot" or not named_spots(text)}
        guesses = Guesses(header, functools.cache(sample), given, has_fit=fitted is not None)
        layout = cls(
            header, dict(flags), guesses, notes=guesses.notes, wanted=wanted, consulted=consulted
        )
        found = mapped.among(header, functools.partial(find_column, names=input_names(numbers)))
        if consulted:
            # A statement has a dividend yield in the rows of its shares, and not of its options.
            found = [c for c in found if c.role != "dividend" or c.rank <= 0]
        others = {*EXTRAS, *wanted.ignored, *({"currency", "mark"} - {*numbers})}
        layout.parameters = numbers[5:]
        for column in (c for c in found if c.role not in others and layout.is_detail(c.role)):
            layout.idle.setdefault(column.role, []).append(column)
        others |= layout.idle.keys()
        layout.columns = guesses.choose([c for c in found if c.role not in others], numbers[5:])
        layout.columns |= {c.role: c for c in columns_by_cells(guesses, layout.columns, WORDS)}
        layout._check_features()
        layout._add_curves()
        if fitted:
            layout._complete(fitted)
        extras = mapped.among(header, functools.partial(find_column, names=EXTRA_NAMES))
        layout._add_extras(sorted(extras, key=lambda column: column.rank))
        layout._add_marks_and_currency(mapped)
        layout._settle_maturity(fitted)
        if not layout.has("strike") and names_no_strike(layout._words("payoff")):
            layout.absent.append("strike")
        layout._require(
            [name for name in numbers if name != "maturity"] + ["quantity"] * wanted.position
        )
        for name, column in layout.columns.items():
            layout._check_column(column, is_flag=name in given or name not in flags)
        # Beside a barrier, these titles can mean nothing else.
        for name in ("rebate", "monitoring", "fixings") if layout.has("barrier") else ():
            layout.take_detail(name)
        layout.defaulted += [name for name in _DEFAULTS if not layout.has(name)]
        layout.constants |= {k: text for k, text in _DEFAULTS.items() if k in layout.defaulted}
        if fitted:
            layout.constants.setdefault("exercise", fitted.constants["exercise"])
        if (style := layout.columns.get("exercise")) and style.rank == BY_CELLS:
            # Such a column may mark the American rows alone.
            layout.constants.setdefault("exercise", EUROPEAN)
        if "kind" in layout.defaulted and header and not name_no_kind(layout._words("payoff")):
            layout.notes.append("there is no kind column and no --kind: pricing puts.")
        return layout

    def is_detail(self, name: str) -> bool:
        return name in DETAILS and name not in (*self.parameters, *self.wanted.ignored)

    def gives_detail(self, name: str) -> bool:
        return self.is_detail(name) and (name in self.idle or self.has(name))

    def take_detail(self, name: str) -> Column | None:
        """Its column, if it has one, which from now on counts as read."""
        if column := self.guesses.choose(self.idle.pop(name, []), ()).get(name):
            self._check_column(column)
            self.columns[name] = column
        return self.columns.get(name)

    def _check_column(self, column: Column, is_flag: bool = True) -> None:
        name = column.role
        column.check_unit(measure_of(name, self.parameters))
        if name in self.constants and is_flag:
            self.notes.append(f"the book has a {name} column, so {flag(name)} only fills gaps.")
        elif column.rank > 0 or column.divisor != 1:
            self.notes.append(f"reading column {shown(column.title)} as {column}.")

    def _words(self, name: str) -> set[str]:
        cells = self.guesses.sample(self.columns[name].place) if name in self.columns else ()
        given = self.constants.get(name, "")
        return {cell.strip() or given for cell in cells} or {given}

    def has(self, name: str) -> bool:
        sources = (self.columns, self.constants, self.from_fit, self.from_curves)
        return any(name in source for source in sources) or (self.on_forward and name == "dividend")

    @property
    def unread(self) -> list[int]:
        """The places of the columns that supply nothing."""
        used = {column.place for column in (*self.columns.values(), self.underlying) if column}
        return [place for place in range(len(self.header)) if place not in {*used, *self.consulted}]

    @property
    def unused(self) -> list[int]:
        """Those of them that no sum needs either."""
        used = {c.place for c in (self.names, self.currency) if c and self.wanted.position}
        return [place for place in self.unread if place not in used]

    def _add_marks_and_currency(self, mapped: Mapped) -> None:
        def best(role: str, names: Mapping[str, tuple[str, int]]) -> Column | None:
            taken = {column.place for column in self.columns.values()}
            found = mapped.among(self.header, functools.partial(find_column, names=names))
            own = (c for c in found if c.role == role and c.place not in taken)
            return min(own, key=lambda column: column.rank, default=None)

        if self.wanted.position:
            self.currency = best("currency", CURRENCY_NAMES)
        if not self.wanted.marks:
            return
        mark, bid, ask = (best(role, MARK_NAMES) for role in ("mark", "bid", "ask"))
        if bid and ask and not (mark and mark.rank < FIRST_TRADE):
            self.columns |= {"bid": bid, "ask": ask}
            self.notes.append("the marks are midway between the bids and the asks.")
        elif mark:
            self.columns["mark"] = mark
        else:
            raise with_headers("--from-marks needs each option's price", self.header, "mark")
        if not self.has("dividend"):
            self.constants["dividend"] = "0"
            self.notes.append("there is no dividend yield: taking 0.")

    def _check_features(self) -> None:
        if not self.has("barrier") and self.has("barrier_type"):
            raise self._refusal(
                "there is a barrier_type but no barrier: give its level.", "barrier"
            )
        for name in filter(self.is_detail, self.constants):
            needs = ("barrier", "payoff", *["exercise"] * (name == "fixings"))
            if not any(map(self.has, needs[:1] if name == "rebate" else needs)):
                raise InputError(
                    f"{flag(name)} is given without {KEYWORDS[name].needs}: give that too."
                )
        if self.has("exercise_dates") and not self.has("exercise"):
            raise self._refusal(
                "there are exercise_dates but no exercise: give --exercise bermudan.", "exercise"
            )

    def _add_curves(self) -> None:
        for name in self.wanted.curves:
            if name in self.constants:
                raise InputError(f"both {flag(name)} and --rates give the {name}: drop one.")
            if (column := self.columns.get(name)) and column.rank <= 0:
                self.notes.append(f"the book has a {name} column: not taking that from --rates.")
            else:
                self.columns.pop(name, None)
                self.from_curves.append(name)

    def _add_extras(self, found: Sequence[Column]) -> None:
        def best(role: str) -> Column | None:
            return self.guesses.best([column for column in found if column.role == role])

        given, self.given_underlying = (self.constants.pop(k, None) for k in EXTRAS[:2])
        if self.has("spot"):
            if given or any(column.role == "forward" for column in found):
                self.notes.append("there is a spot, so the forward is not used.")
        elif (forward := best("forward")) or given:
            self._take_forward(forward, given)
        if self.wanted.underlying:
            self.underlying = best("underlying")
        elif "spot" in self.constants:
            self.underlying = next((c for c in found if c.role == "underlying"), None)
        self.names = self.underlying or next((c for c in found if c.role == "underlying"), None)
        if self.wanted.dividends and not self.has("dividend"):
            self.constants["dividend"] = "0"
        for role in POSITION if self.wanted.position else ():
            if column := best(role):
                self.columns[role] = column
        if self.wanted.position and (side := side_column(self.guesses, self.columns, best("side"))):
            self.columns["side"] = side
        elif self.wanted.position and not is_signed(self.guesses, self.columns):
            self.defaulted.append("side")

    def _take_forward(self, column: Column | None, given: str | None) -> None:
        if self.wanted.dividends:
            raise InputError("a forward is net of dividends: drop --dividends, or give the spot.")
        unused = " The dividend is not used." * self.has("dividend")
        self.notes.append(f"there is no spot: pricing options on the forward.{unused}")
        for source in (self.columns, self.constants):
            source.pop("dividend", None)
        self.from_curves = [name for name in self.from_curves if name != "dividend"]
        self.columns |= {"spot": dataclasses.replace(column, role="spot", rank=0)} if column else {}
        self.constants |= {"spot": given} if given else {}
        self.on_forward = True

    def _complete(self, fitted: Fitted) -> None:
        dated = not self.has("maturity") or self.wanted.quote_date
        constants = {
            name: text
            for name, text in fitted.constants.items()
            if not self.has(name) and (dated or name not in DATES)
        }
        names = (*RATES, *fitted.parameters)
        if own := [name for name in names if self.has(name)]:
            if fitted.term_structure and (fixed := [name for name in own if name not in RATES]):
                raise InputError(
                    f"{fixed[0]} is given, but in --params it changes with time: remove it."
                )
            self.notes.append(f"{', '.join(own)} given: not taken from --params.")
        curves = [name for name in names if name not in own]
        self.constants |= constants
        self.from_curves += [name for name in curves if name in RATES]
        self.from_fit = [*constants, *(name for name in curves if name not in RATES)]
        if taken := [*(f"{name} {text}" for name, text in constants.items()), *curves]:
            self.notes.append(f"from --params: {', '.join(taken)}.")

    def _settle_maturity(self, fitted: Fitted | None) -> None:
        # A quote date that is surely one says how far a fit has aged.
        column = self.columns.get("quote_date")
        is_sure = column.rank <= 0 if column else "quote_date" in self.constants
        ages = is_sure and fitted is not None and fitted.moment is not None
        idle = ("expiry",) if self.wanted.quote_date or ages else DATES
        if self.has("maturity") and self.has("expiry"):
            if "maturity" not in self.columns or not self.constants.keys().isdisjoint(idle):
                raise InputError("both maturity and expiry are given: remove or rename one.")
            self.notes.append("the book has both maturity and expiry: using maturity.")
        if self.has("maturity"):
            self.spare_quote_date = self.columns.get("quote_date", self.constants.get("quote_date"))
            for name in idle:
                self.columns.pop(name, None)
                self.constants.pop(name, None)
        elif not self.has("expiry"):
            problem = (
                "maturity is missing: give a maturity column in years, or --maturity, or an expiry "
                "date with --quote-date."
            )
            raise self._refusal(problem, "maturity")
        elif not self.has("quote_date") and "quote_date" in self.wanted.optional:
            self.absent.append("quote_date")
        elif not self.has("quote_date"):
            problem = "an expiry date needs today's date: give --quote-date YYYY-MM-DD."
            raise self._refusal(problem, "quote_date")

    def _require(self, names: Sequence[str]) -> None:
        self.absent += [
            name for name in names if name in self.wanted.optional and not self.has(name)
        ]
        if missing := [name for name in names if not self.has(name) and name not in self.absent]:
            raise self._refusal(
                f"{', '.join(missing)} must be given, by a column of that name or by "
                f"{', '.join(map(flag, missing))}.",
                missing[0],
            )

    def _refusal(self, problem: str, role: str) -> InputError:
        roles = ("maturity", "expiry") if role == "maturity" else (role,)
        could_hold = any(self.guesses.fits(name, place) for name in roles for place in self.unread)
        if role == "spot" and any(self.header[place] == "underlying" for place in self.unread):
            problem += " It takes one for each underlying, as in --spot AAPL=230,MSFT=410."
            could_hold = False
        doubts = "".join(f" Note that {note}" for note in self.notes if f"'{role}=" in note)
        return with_headers(
            problem + doubts, self.header, role if could_hold and not doubts else ""
        )
