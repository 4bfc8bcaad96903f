"""An option chain, with every fact that its file, or its user, gives. It says what it assumes."""

import collections
import datetime
from dataclasses import dataclass, field

import numpy as np

from vg_pinn.contracts.calendar import DAYS_IN_YEAR
from vg_pinn.errors import InputError
from vg_pinn.market.chain_layout import title_facts
from vg_pinn.market.chain_rows import Records, RowReader
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.tables.cells import DateReader, NumberReader
from vg_pinn.tables.reading import Table

# Options on coins expire at 08:00 UTC, on any day of the week.
_COIN_EXPIRY_TIME = 1 / 3


@dataclass(frozen=True)
class Facts:
    """What the user supplies or overrides. Dates are day numbers."""

    spot: float | None = None
    quote_date: float | None = None
    expiry: float | None = None
    rate: float | None = None
    dividend: float | None = None


@dataclass
class Chain:
    """`quotes` has `line`, `expiry`, `maturity`, `strike`, `sign`, `bid` and `ask`.

    Its `forward`, `rate`, `dividend`, `american` and `expiry` are NaN where unknown.
    """

    quotes: dict[str, Array]
    spot: float | None = None
    quote_date: float | None = None
    has_spreads: bool = True
    roots: frozenset[str] = frozenset()
    dropped: collections.Counter[str] = field(default_factory=collections.Counter)
    notes: list[str] = field(default_factory=list)

    def keep(self, wanted: Array, reason: str) -> None:
        if count := int(np.sum(~wanted)):
            self.dropped[reason] += count
            self.quotes = select_rows(self.quotes, wanted)


def date_text(day: float) -> str:
    return datetime.date.fromordinal(int(day)).isoformat()


def read_chain(table: Table, facts: Facts, numbers: NumberReader, dates: DateReader) -> Chain:
    records = RowReader(numbers, dates).read(table)
    chain = _readable(records, table.notes)
    on_coins = any(symbol.style == "coin" for symbol in records.symbols)
    chain.roots = frozenset(symbol.root for symbol in records.symbols if symbol.style != "coin")
    title_spot, title_dates = title_facts(table.titles, numbers)
    titles = {name: dates.read(text) for name, text in title_dates.items() if _is_date(text, dates)}
    _settle_prices(chain)
    _settle_expiries(chain, facts, titles)
    _settle_maturities(chain, facts, titles, on_coins)
    _settle_spot(chain, facts, title_spot)
    _settle_kinds(chain)
    _settle_units(chain, on_coins)
    for name in ("rate", "dividend"):
        if (given := getattr(facts, name)) is not None:
            chain.quotes[name] = np.full_like(chain.quotes[name], given)
        if (np.abs(chain.quotes[name]) >= 1).any():
            size = chain.quotes[name][np.nanargmax(np.abs(chain.quotes[name]))]
            raise InputError(
                f"{name} is {size:g}, which would be {size:.0%}: give --{name} {size:g}%."
            )
    return chain


def _is_date(text: str, dates: DateReader) -> bool:
    try:
        dates.read(text)
    except InputError:
        return False
    return True


def _readable(records: Records, notes: list[str]) -> Chain:
    chain = Chain(records.columns, notes=[*notes, *records.notes])
    good, bad = len(records.columns["strike"]), len(records.problems)
    if bad > max(3, good / 10) or (bad and not good):
        raise InputError(f"{bad:,} quotes cannot be read, the first at {records.problems[0]}.")
    if not good:
        raise InputError("the chain has no row with a strike: add a strike column, or symbols.")
    if bad:
        chain.dropped["unreadable"] = bad
        chain.notes.append(f"leaving out what cannot be read, first at {records.problems[0]}.")
    return chain


def _known(column: Array) -> Array:
    return column[np.isfinite(column)]


def _settle_prices(chain: Chain) -> None:
    q = chain.quotes
    chain.has_spreads = bool(((q["bid"] > 0) & (q["ask"] > 0)).any())
    if chain.has_spreads:
        return
    source = "price" if (q["price"] > 0).any() else "last"
    if source == "last":
        chain.notes.append("there are no bids and asks: using last prices, which may be stale.")
    q["bid"], q["ask"] = q[source], q[source].copy()


def _settle_expiries(chain: Chain, facts: Facts, titles: Columns) -> None:
    q = chain.quotes
    listed = np.unique(_known(q["expiry"]))
    if facts.expiry is None:
        if not listed.size:
            q["expiry"][:] = titles.get("expiry", np.nan)
    elif facts.expiry in listed:
        chain.keep(q["expiry"] == facts.expiry, "other expiry")
    elif len(listed) > 1:
        raise InputError(
            f"--expiry {date_text(facts.expiry)} is not in the chain, which has "
            f"{', '.join(map(date_text, listed))}: choose one of those."
        )
    else:
        if listed.size:
            chain.notes.append(f"--expiry overrides the file's {date_text(listed[0])}.")
        q["expiry"][:] = facts.expiry


def _settle_maturities(chain: Chain, facts: Facts, titles: Columns, on_coins: bool) -> None:
    q = chain.quotes
    stated = np.where(np.isnan(q["maturity"]), q["days"] / DAYS_IN_YEAR, q["maturity"])
    if not _known(q["expiry"]).size:
        if not _known(stated).size:
            raise InputError("the chain has no expiry: give --expiry YYYY-MM-DD, or add a column.")
        q["maturity"] = stated
    else:
        chain.quote_date = today = _quote_date(chain, facts, titles, stated, on_coins)
        expiry = q["expiry"]
        if on_coins:
            expiry = expiry + (_COIN_EXPIRY_TIME if today % 1 else 0)
        elif (saturdays := expiry % 7 == 6).any():
            chain.notes.append("some options expire on a Saturday: taking their last Friday.")
            expiry = expiry - saturdays
        q["maturity"] = (expiry - today) / DAYS_IN_YEAR
    chain.keep(np.isfinite(q["maturity"]), "no expiry")


def _quote_date(
    chain: Chain, facts: Facts, titles: Columns, stated: Array, on_coins: bool
) -> float:
    q, notes = chain.quotes, chain.notes
    stamps, implied = _known(q["quote_date"]), _known(q["expiry"] - np.round(stated * DAYS_IN_YEAR))
    if facts.quote_date is not None:
        today = facts.quote_date
        if len(np.unique(stamps // 1)) > 1 and today in stamps // 1:
            chain.keep(q["quote_date"] // 1 == today, "other quote date")
    elif stamps.size:
        if np.ptp(stamps) >= 1:
            raise InputError(
                f"the chain has quotes from {date_text(stamps.min())} to "
                f"{date_text(stamps.max())}: choose a day with --quote-date."
            )
        today = float(np.median(stamps)) if on_coins else stamps[0] // 1
    elif "quote_date" in titles:
        today = titles["quote_date"]
    elif implied.size:
        today = float(np.median(implied)) // 1
        notes.append(f"taking {date_text(today)} for the quote date, from the time left to expiry.")
    elif _known(q["traded"]).size:
        today = _known(q["traded"]).max()
        notes.append(
            f"taking the latest trade's date, {date_text(today)}, for the quote date: "
            "give --quote-date if the quotes are later."
        )
    else:
        raise InputError("the chain has no quote date: give --quote-date YYYY-MM-DD.")
    # Day 6 of the calendar was a Saturday.
    since_friday = (int(today) - 5) % 7
    if since_friday in (1, 2) and not on_coins:
        weekend = f"{date_text(today)} is a {'Saturday' if since_friday == 1 else 'Sunday'}"
        if facts.quote_date is not None:
            notes.append(f"--quote-date {weekend}: using it as given.")
        else:
            today -= since_friday
            notes.append(f"{weekend}: taking the quotes to be Friday's, of {date_text(today)}.")
    return today


def _settle_spot(chain: Chain, facts: Facts, title_spot: float | None) -> None:
    q = chain.quotes
    stated = [_known(q[name]) for name in ("spot", "underlying")]
    # A strike's distance from the last price, in per cent.
    implied = _known(q["strike"] / np.where(np.abs(q["offset"]) < 0.9, 1 + q["offset"], np.nan))
    if facts.spot is not None:
        chain.spot = facts.spot
    elif column := [values for values in stated if values.size]:
        chain.spot = float(np.median(column[0]))
    elif title_spot is not None:
        chain.spot = title_spot
    elif implied.size > 2 and np.ptp(implied) < 2e-3 * np.median(implied):
        chain.spot = float(f"{np.median(implied):.5g}")
        chain.notes.append(f"taking {chain.spot:g} for the spot, from the strikes' distance to it.")
    if chain.spot is not None and not 0 < chain.spot < np.inf:
        raise InputError(f"the spot is {chain.spot:g}: give --spot, above 0.")


def _settle_kinds(chain: Chain) -> None:
    """Where nothing names the kind, prices do: a call's falls with the strike, a put's rises."""
    q = chain.quotes
    sides = np.unique(q["side"])
    for side in sides:
        if _known(q["sign"][q["side"] == side]).size:
            continue
        rows = np.flatnonzero((q["side"] == side) & (q["ask"] > 0))
        rows = rows[np.lexsort((q["strike"][rows], q["maturity"][rows]))]
        alike = np.diff(q["maturity"][rows]) == 0
        moves = np.sign(np.diff(q["ask"][rows]))[alike]
        repeated = np.diff(q["strike"][rows])[alike] == 0
        if not rows.size:
            continue
        if not moves.any() or abs(moves.sum()) < 0.6 * np.abs(moves).sum() or repeated.mean() > 0.2:
            raise InputError(
                "nothing tells the calls from the puts: add a column named kind, with call or put."
            )
        q["sign"][q["side"] == side] = sign = np.sign(moves.sum())
        if len(sides) == 1:
            reading = "rise with the strike: puts" if sign > 0 else "fall with the strike: calls"
            chain.notes.append(f"there is no kind column, and prices {reading} are assumed.")
    chain.keep(np.isfinite(q["sign"]), "no kind")


def _settle_units(chain: Chain, on_coins: bool) -> None:
    """A price in units of the underlying is an undiscounted share of the forward."""
    q = chain.quotes
    forward = np.where(np.isnan(q["forward"]), q["underlying"], q["forward"])
    level = np.where(np.isnan(forward), chain.spot or np.nan, forward)
    intrinsic = q["sign"] * (q["strike"] - level)
    deep = (intrinsic > 0.03 * level) & (q["ask"] > 0)
    if deep.sum() >= 3:
        ratio = np.median(q["ask"][deep] / intrinsic[deep])
        in_units = ratio < 0.5 and 0.9 < ratio * np.median(level[deep]) < 20
    else:
        asks = _known(q["ask"])
        in_units = on_coins and asks.size and asks.max() < 0.005 * np.median(q["strike"])
    if not in_units:
        return
    if np.isnan(level).any():
        raise InputError(
            "the prices are in units of the underlying, whose price is missing: give --spot."
        )
    chain.notes.append("the prices are in units of the underlying: converting them at its forward.")
    q["bid"], q["ask"] = q["bid"] * level, q["ask"] * level
    q["forward"], q["rate"] = forward, np.where(np.isnan(forward), q["rate"], 0)
