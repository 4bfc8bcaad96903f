"""Reading a file of interest rates: zero rates, discount factors or par yields.

It has a row for each tenor; or the tenors across, and a row for each day.
"""

import functools
import re
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from vg_pinn.errors import InputError, warn
from vg_pinn.files.columns import COMMON_NAMES, RATIO, Column, ranked
from vg_pinn.files.schedules import par_yields
from vg_pinn.files.schedules.schedule import Schedule
from vg_pinn.files.schedules.table import ScheduleTable, repeats, titled_columns
from vg_pinn.files.times import DAY
from vg_pinn.files.units import HIGH_RATE, tenor_years
from vg_pinn.market.curves import Curve
from vg_pinn.numerics.columns import Floats
from vg_pinn.tables.cells import PERCENT, PLAIN
from vg_pinn.tables.dates import Moment, is_date
from vg_pinn.tables.numbers import look_of
from vg_pinn.tables.table import Reading, listed

_NAMES = ranked(
    {
        "expiry": f"date enddate {COMMON_NAMES['expiry']}",
        "maturity": f"time term {COMMON_NAMES['maturity']}",
        "rate": f"zero zeroyield spotrate {COMMON_NAMES['rate']}",
        "discount": "discountfactor df discount discountfactors",
        "par": "paryield parrate par",
        "dividend": COMMON_NAMES["dividend"],
    }
)
_NEEDS = "maturity (or date) and rate or discount_factor; or a date and a column for each tenor"
# The Treasury's titles in its CSV and its XML, the same series as FRED names them, and its bills.
_TREASURY = re.compile(
    r"(\d+(?:\.\d)?) ?(mo|yr)|(\d\.\d) (month)|bc_(\d+)(month|year)|dgs(\d+)(mo|)"
    r"|(\d+) (weeks) coupon equivalent",
    re.IGNORECASE,
)
_STALE_DAYS = 7
_PAR_NOTE = "reading {} as par yields with half-yearly coupons, and converting them to zero rates."


@dataclass(frozen=True)
class DailyCurves(Schedule):
    """`when` holds the tenors, in years. `values["rate"]` has a row for each of the `days`."""

    days: Floats = field(default_factory=lambda: np.zeros(0))
    are_par_yields: bool = False

    def curves(self, today: Floats | None) -> dict[str, Curve]:
        rates = self.values["rate"][self._row(today)]
        times, rates = self.when[np.isfinite(rates)], rates[np.isfinite(rates)]
        if self.are_par_yields:
            times, rates = _from_par(self.source, times, rates)
        return {"rate": Curve(times, rates)}

    def _row(self, today: Floats | None) -> int:
        """The latest on or before today."""
        if today is None and len(self.days) > 1:
            raise InputError(f"{self.source} has curves of several days: give --quote-date.")
        if today is None or not self.is_dated:
            return 0
        if not (known := np.flatnonzero(self.days <= today[DAY])).size:
            raise InputError(
                f"{self.source} starts on {Moment(self.days.min())}, after the quote date "
                f"{Moment(today[DAY])}: give a file that has that day."
            )
        row = int(known[np.argmax(self.days[known])])
        if today[DAY] - self.days[row] > _STALE_DAYS:
            warn(
                f"the latest curve in {self.source} by {Moment(today[DAY])} is that of "
                f"{Moment(self.days[row])}: using it."
            )
        return row


@dataclass(frozen=True)
class _Converted(Schedule):
    """Its "rate" is a discount factor, or with `are_par_yields` a par yield."""

    are_par_yields: bool = False

    def curves(self, today: Floats | None) -> dict[str, Curve]:
        curves = super().curves(today)
        times, given = np.array(curves["rate"].times), np.array(curves["rate"].rates)
        if self.are_par_yields:
            return curves | {"rate": Curve(*_from_par(self.source, times, given))}
        # Factors from an earlier day would be read as far higher rates.
        if ((self.years(today) <= -1e-2) & (self.values["rate"] != 1)).any() or (
            np.abs(rates := -np.log(given) / times) >= 1
        ).any():
            raise InputError(
                f"the discount factors in {self.source} are not from the quote date: give that "
                "day's, or give their tenors in the place of dates."
            )
        return curves | {"rate": Curve(times, rates)}


def _from_par(source: str, tenors: Floats, yields: Floats) -> tuple[Floats, Floats]:
    times, rates = par_yields.zero_rates(tenors, yields)
    if not np.isfinite(rates).all():
        raise InputError(f"the par yields in {source} give a discount factor below 0: check them.")
    return times, rates


def read_rates(path: Path, reading: Reading) -> Schedule:
    table = ScheduleTable.open(path, _score, _NEEDS, reading)
    if len(tenors := _tenors(table.header)) > 1:
        return _daily_curves(table, tenors)
    columns = table.by_role(titled_columns(table.header, _NAMES))
    if not columns.keys() & {"rate", "discount", "par"}:
        columns |= _named_curve(table)
    if not (role := next((k for k in ("rate", "discount", "par") if k in columns), None)):
        table.lacks_columns()
    dates = table.moments(columns["expiry"].place)[:, DAY] if "expiry" in columns else None
    # Beside tenors, a date that does not vary is the curve's own.
    if dates is None or ("maturity" in columns and repeats(dates.tolist()).any()):
        when, is_dated = table.years(columns["maturity"]), False
    else:
        when, is_dated = dates, True
    table.refuse(repeats(when.tolist()), "its time is an earlier row's: give one curve")
    if role == "discount":
        values = {"rate": table.read(columns[role].place, table.numbers.read)}
        problem = "a discount factor is near 1 or below it, and above 0"
        table.refuse((values["rate"] <= 0) | (values["rate"] > 1.5), problem)
    else:
        values = {"rate": _rates(table, [columns[role]])[:, 0]}
    if "dividend" in columns:
        values["dividend"] = _rates(table, [columns["dividend"]])[:, 0]
    if role == "rate":
        return Schedule(str(path), when, is_dated, values, notes=tuple(table.notes))
    notes = (*table.notes, *[_PAR_NOTE.format(path)] * (role == "par"))
    return _Converted(str(path), when, is_dated, values, notes=notes, are_par_yields=role == "par")


def _named_curve(table: ScheduleTable) -> dict[str, Column]:
    """Of a title such as "OIS Discount Factor", whose last words say what it holds."""
    found = [
        replace(column, place=place, title=title)
        for place, title in enumerate(table.header)
        for column in titled_columns([re.sub(r"^\s*\w+?[ _]", "", title[:120])], _NAMES)
        if column.role == "discount" or "zero" in column.title.lower()
    ]
    if len(found) > 1:
        raise InputError(
            f"{table.path} has several curves, {listed([column.title for column in found])}: "
            "remove all but one."
        )
    return {column.role: column for column in found}


def _score(cells: Sequence[str]) -> int:
    tenors = len(_tenors(cells))
    return len({c.role for c in titled_columns(cells, _NAMES)}) + tenors * (tenors > 1)


def _tenors(header: Sequence[str]) -> dict[int, float]:
    """By place, the years of the titles that are tenors."""
    tenors = {}
    for place, title in enumerate(header):
        if match := _TREASURY.fullmatch(title := title.strip()[:40]):
            count, unit = (group for group in match.groups() if group is not None)
            title = count + (unit or "y")
        if years := tenor_years(title):
            tenors[place] = years
    return tenors


def _daily_curves(table: ScheduleTable, tenors: dict[int, float]) -> DailyCurves:
    places = sorted(tenors, key=tenors.__getitem__)
    if len(set(tenors.values())) < len(tenors):
        raise InputError(f"{table.path} has two columns of one tenor: remove one.")
    is_treasury = all(_TREASURY.fullmatch(table.header[place].strip()) for place in places)
    if is_treasury and not table.dates.fixed:
        table.dates.orders = {"mdy"}
    dated = [i for i, cells in enumerate(table.cells) if i not in tenors and is_date(cells[0])]
    if not dated and len(table.lines) > 1:
        raise InputError(f"{table.path} has tenors across and several rows: add a date column.")
    days = table.moments(dated[0])[:, DAY] if dated else np.zeros(1)
    table.refuse(repeats(days.tolist()), "its date is an earlier row's: give one curve a day")
    # FRED writes a point on holidays.
    table.cells = [["" if cell == "." else cell for cell in cells] for cells in table.cells]
    table.numbers.learn(cell for place in places for cell in table.cells[place])
    unit = PERCENT if is_treasury else ""
    rates = _rates(table, [Column("rate", i, table.header[i], unit) for i in places], gaps=True)
    if not (quoted := np.isfinite(rates).any(axis=1)).any():
        raise InputError(f"{table.path} has a header but no rates: add some.")
    note = _PAR_NOTE if is_treasury else "reading {} as continuous zero rates."
    return DailyCurves(
        str(table.path),
        np.array([tenors[place] for place in places]),
        bool(dated),
        {"rate": rates[quoted]},
        notes=(*table.notes, note.format(table.path)),
        days=days[quoted],
        are_par_yields=is_treasury,
    )


def _rates(table: ScheduleTable, columns: Sequence[Column], gaps: bool = False) -> Floats:
    """As fractions. Whether numbers without a unit are in per cent is judged from all of them."""
    for column in columns:
        column.check_unit(RATIO)
    rates = np.column_stack(
        [
            table.read(c.place, functools.partial(c.number, RATIO, table.numbers), gaps=gaps)
            for c in columns
        ]
    )
    looks = [[not c.unit and look_of(t) == PLAIN for t in table.cells[c.place]] for c in columns]
    bare = np.transpose(looks) & np.isfinite(rates)
    sizes = np.abs(rates[bare])
    if not (sizes > HIGH_RATE).any():
        return rates
    largest = rates[bare][np.argmax(sizes)]
    remedy = "write each with %, or end the title in (%)"
    if sizes.max() < 1:
        warn(
            f"{table.path} has a rate of {largest:g}, which is read as {largest:.0%}. If the rates "
            f"are in per cent, {remedy}."
        )
        return rates
    # Most must be too large for fractions, and none too large for per cent.
    if len(sizes) < 2 or np.median(sizes) <= HIGH_RATE or sizes.max() > 50:
        problem = f"{largest:g} would be {largest:.0%}: if the rates are in per cent, {remedy}"
        table.refuse((bare & (rates == largest)).any(axis=1), problem)
    table.notes.append(f"reading the {columns[0].role} in {table.path} in per cent.")
    return np.where(bare, rates / 100, rates)
