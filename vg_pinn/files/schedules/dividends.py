"""Reading a file of cash dividends, and carrying a history of them forward."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from vg_pinn.errors import InputError, warn
from vg_pinn.files.books.names import LONGEST_BARE_MATURITY, UNDERLYING_TITLES
from vg_pinn.files.columns import PRICE, Column, mostly, ranked
from vg_pinn.files.listings import underlying_name
from vg_pinn.files.schedules.schedule import Schedule
from vg_pinn.files.schedules.table import ScheduleTable, repeats, titled_columns
from vg_pinn.files.times import DAY, TIME, ZONE
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import shown
from vg_pinn.tables.dates import Moment, looks_like_date
from vg_pinn.tables.table import Reading

_NAMES = ranked(
    {
        "expiry": "exdate exdividenddate exdivdate exeffdate exdividend exday date",
        "maturity": "time t maturity",
        "amount": "amount cashamount dividendamount cashdividend dividend dividends div dps cash "
        "dividendpershare amountpershare",
        "underlying": UNDERLYING_TITLES,
        "currency": "currency ccy unit units",
    }
)
# Hundredths of the currency: in a title, after an amount, or as a currency's code.
_CODES = r"(?-i:GBp|ZAc|USc|ILa)|GBX|ZAC|USX|ILA"
_IN_TITLE = re.compile(
    rf"(?<![a-z])(?<!per )(?:in[ _])?(?:cents?|pence|cps|ct|{_CODES})(?![a-z])(?:[ _]per[ _]share)?"
    r"|(?<=[a-z])(?-i:Cents|Pence)|¢|(?<=\()[cp](?=\))",
    re.IGNORECASE,
)
_IN_CELL = re.compile(rf"(?<![a-z])(?:[cp¢]|cents?|pence|cps|ct|{_CODES})\s*$", re.IGNORECASE)
_OTHER_DATES = re.compile("pa[yi]|rec|decl|announ|zahl", re.IGNORECASE)
# So many of the last gaps between ex-dates give the spacing.
_RECENT_GAPS = 4
# Of the spot. Only a special dividend is larger.
_LARGE_SHARE = 0.1


def read_dividends(path: Path, reading: Reading, project: bool = False) -> Schedule:
    """With `project`, each underlying's last amount goes on being paid, at its usual spacing."""
    table = ScheduleTable.open(
        path, lambda cells: len({c.role for c in _columns(cells)}), "ex_date and amount", reading
    )
    columns = table.by_role(_with_only_date(table, _columns(table.header)))
    if "amount" not in columns:
        table.lacks_columns()
    amounts = _amounts(table, columns["amount"], columns.get("currency"))
    table.refuse(amounts < 0, "the amount is below 0: give what is paid for a share")
    # A history of daily prices has a dividend of 0 on most days.
    table.keep(amounts > 0)
    amounts, names, instants = amounts[amounts > 0], None, None
    if column := columns.get("underlying"):
        names = np.array(list(map(underlying_name, table.cells[column.place])), dtype=object)
        table.refuse(names == "", "the underlying is missing")
    if is_dated := "expiry" in columns:
        dates = table.moments(columns["expiry"].place)
        when, instants = dates[:, DAY], dates[:, DAY] + dates[:, TIME] - dates[:, ZONE]
        # Midnight in UTC is how programs store a bare date.
        instants[(dates[:, TIME] == 0) & (dates[:, ZONE] == 0)] = np.nan
    else:
        when = table.years(columns["maturity"])
    rows = list(zip(when, amounts, [""] * len(when) if names is None else names, strict=True))
    problem = "it repeats an earlier row: remove it, or write two equal payments as their sum"
    table.refuse(repeats(rows), problem)
    schedule = Schedule(
        str(path), when, is_dated, {"amount": amounts}, names, instants, tuple(table.notes)
    )
    return _projected(schedule) if project else replace(schedule, may_be_history=True)


def check_size(amount: float, spot: float) -> None:
    """A dividend in cents or pence looks like a large part of a spot in dollars or pounds."""
    said = f"a dividend of {amount:g} is {amount / spot:.0%} of the spot, {spot:g}"
    remedy = "if it is in cents or pence, title its column 'amount (cents)'"
    if amount >= spot:
        raise InputError(f"{said}: {remedy}.")
    if amount > _LARGE_SHARE * spot:
        warn(f"{said}: {remedy}.")


def _columns(header: Sequence[str]) -> list[Column]:
    # "Cents per share" alone is an amount too.
    titles = [
        _IN_TITLE.sub("", title[:120]).strip() or "amount" * bool(title.strip()) for title in header
    ]
    return [replace(c, title=header[c.place]) for c in titled_columns(titles, _NAMES)]


def _with_only_date(table: ScheduleTable, found: list[Column]) -> list[Column]:
    """A file's one column of dates holds ex-dates, unless its title says that they are others."""
    dated = [i for i, cells in enumerate(table.cells) if mostly(looks_like_date, cells[:200])]
    if any(c.role in ("expiry", "maturity") for c in found) or len(dated) != 1:
        return found
    if _OTHER_DATES.search(title := table.header[dated[0]]):
        return found
    table.notes.append(f"reading column {shown(title)} of {table.path} as the ex-date.")
    return [*found, Column("expiry", dated[0], title)]


def _amounts(table: ScheduleTable, column: Column, currency: Column | None) -> Floats:
    column.check_unit(PRICE)
    cells = table.cells[column.place]
    marked = np.array([bool(_IN_CELL.search(cell[-100:])) for cell in cells])
    plain = [
        _IN_CELL.sub("", c) if is_marked else c for c, is_marked in zip(cells, marked, strict=True)
    ]
    table.cells[column.place] = plain
    table.numbers.learn(plain)
    amounts = table.read(column.place, lambda text: column.number(PRICE, table.numbers, text))
    in_cents = marked | bool(_IN_TITLE.search(column.title[:120]))
    if currency:
        in_cents |= [bool(_IN_CELL.fullmatch(c.strip()[:9])) for c in table.cells[currency.place]]
    elif in_cents.any():
        is_bare = np.array([cell.strip()[:1].isdigit() for cell in plain]) & ~in_cents
        table.refuse(is_bare, "other amounts are in cents or pence: give this one's unit too")
    if in_cents.any():
        warn(
            f"{table.path} has amounts in cents or pence: dividing them by 100. If the spot and "
            "the strikes are in pence too, remove that unit from the file."
        )
    return np.where(in_cents, amounts / 100, amounts)


def _projected(schedule: Schedule) -> Schedule:
    names = schedule.underlyings
    per_year = DAYS_IN_YEAR if schedule.is_dated else 1
    sources, times, notes = [np.arange(len(schedule.when))], [schedule.when], [*schedule.notes]
    for name in schedule.names or [""]:
        rows = sources[0] if names is None else np.flatnonzero(names == name)
        rows = rows[np.argsort(schedule.when[rows], kind="stable")]
        whose, amounts = f" for {name}" * bool(name), schedule.values["amount"][rows]
        if len(dates := np.unique(schedule.when[rows])) < 2:
            raise InputError(
                f"{schedule.source} has under two ex-dates{whose}, and --project-dividends needs "
                "two for their spacing: add an earlier one."
            )
        spacing = max(float(np.median(np.diff(dates)[-_RECENT_GAPS:])), per_year / DAYS_IN_YEAR)
        later = dates[-1] + np.arange(spacing, LONGEST_BARE_MATURITY * per_year, spacing)
        times.append(np.round(later) if schedule.is_dated else later)
        sources.append(np.full(len(later), rows[-1]))
        last = Moment(dates[-1]) if schedule.is_dated else f"{dates[-1]:g} years"
        notes.append(
            f"projecting dividends{whose}: {amounts[-1]:g} every "
            f"{spacing * DAYS_IN_YEAR / per_year:.0f} days after {last}."
        )
        usual = float(np.median(amounts[-1 - _RECENT_GAPS : -1]))
        if not usual / 1.5 < amounts[-1] < 1.5 * usual:
            warn(
                f"the last dividend{whose} is {amounts[-1]:g}, and those before it about "
                f"{usual:g}: if it is a special one, remove it before projecting."
            )
    source, when = np.concatenate(sources), np.concatenate(times)
    instants = schedule.instants
    return replace(
        schedule,
        when=when,
        values={"amount": schedule.values["amount"][source]},
        underlyings=None if names is None else names[source],
        instants=None if instants is None else (instants - schedule.when)[source] + when,
        notes=tuple(notes),
    )
