"""When a chain was quoted, and how long each of its options has to run."""

import numpy as np
from numpy.typing import NDArray

from vg_pinn.errors import InputError
from vg_pinn.files import times
from vg_pinn.files.chains.chain import Chain, Facts, known
from vg_pinn.files.chains.spans import merged
from vg_pinn.files.chains.titles import Titles
from vg_pinn.files.listings import MORNING_ROOTS, is_coin, is_monthly_expiry
from vg_pinn.files.times import DAY, TIME, ZONE
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import Floats, Mask
from vg_pinn.tables.dates import Moment

_HOUR = 1 / 24
# An American index is settled at 09:30 or at 16:00, New York time.
_OPEN, _CLOSE, _SESSION = "09:30", "16:00", 6.5 * _HOUR
_OPENING = 9.5 * _HOUR


def _instants(moments: Floats) -> Floats:
    return moments[:, DAY] + np.nan_to_num(moments[:, TIME]) - np.nan_to_num(moments[:, ZONE])


def _dates_at_midnight(moments: Floats) -> Floats:
    """A column in which every time is 00:00 holds dates."""
    if (np.nan_to_num(moments[:, TIME]) == 0).all():
        moments[:, TIME:] = np.nan
    return moments


def choose_snapshot(chain: Chain, wanted: Moment | None) -> None:
    """One day's quotes; and of an option that is quoted again that day, the latest."""
    stamps = _dates_at_midnight(chain.quotes["quote_date"])
    days = np.unique(known(stamps[:, DAY]))
    # One download may straddle midnight.
    if len(days) > 1 and np.ptp(known(_instants(stamps))) > _HOUR:
        span = f"{len(days)} days, from {Moment(days[0])} to {Moment(days[-1])}"
        if wanted is None:
            raise InputError(f"the chain has quotes of {span}: choose a day with --quote-date.")
        if wanted.day not in days:
            raise InputError(
                f"--quote-date {wanted} is not in the chain, which has {span}: choose one."
            )
        chain.keep(stamps[:, DAY] == wanted.day, "other quote date")
    q = chain.quotes
    instants = _instants(q["quote_date"])
    if not known(instants).size or np.ptp(known(instants)) < _HOUR / 60:
        return
    key = [
        q["expiry"][:, DAY],
        merged(q["maturity"]) * np.isnan(q["expiry"][:, DAY]),
        q["strike"],
        q["sign"],
        q["side"],
        q["morning"],
    ]
    _, option = np.unique(np.nan_to_num(key), axis=1, return_inverse=True)
    if option.max() + 1 > 0.8 * len(option):
        return
    early = np.ones(len(option), dtype=bool)
    if wanted is not None and np.isfinite(wanted.time):
        early = times.years_between(q["quote_date"], wanted) >= -1e-9
        if not early.any():
            raise InputError(f"the chain has no quote by --quote-date {wanted}: give a later time.")
    latest = np.full(option.max() + 1, -np.inf)
    np.fmax.at(latest, option[early], instants[early])
    chain.notes.append("options are quoted at several times of day: taking the latest of each.")
    chain.keep(early & ~(instants < latest[option]), "other quote time")


def choose_expiry(chain: Chain, facts: Facts, titles: Titles) -> None:
    expiry = chain.quotes["expiry"] = times.midnight_as_date(chain.quotes["expiry"])
    wanted = facts.expiry and Moment(*times.midnight_as_date(np.array([facts.expiry]))[0])
    listed = np.unique(known(expiry[:, DAY]))
    stated = np.unique(known(chain.quotes["maturity"]))
    if wanted is None:
        if not listed.size and titles.expiry and len(stated) < 2:
            expiry[:] = titles.expiry
    elif wanted.day in listed:
        if np.isfinite(wanted.time):
            expiry[expiry[:, DAY] == wanted.day] = wanted
        chain.keep(expiry[:, DAY] == wanted.day, "other expiry")
    elif len(listed) > 1:
        raise InputError(
            f"--expiry {wanted} is not in the chain, which has "
            f"{', '.join(str(Moment(day)) for day in listed)}: choose one of those."
        )
    elif not listed.size and len(stated) > 1:
        _choose_maturity(chain, wanted, facts.quote_date or titles.quote_date, stated)
    else:
        if listed.size:
            chain.notes.append(f"--expiry overrides the file's {Moment(listed[0])}.")
        expiry[:] = wanted


def _choose_maturity(chain: Chain, wanted: Moment, today: Moment | None, stated: Floats) -> None:
    start = chain.quotes["quote_date"][:, DAY] if today is None else today.day
    meant = np.abs(chain.quotes["maturity"] * DAYS_IN_YEAR - (wanted.day - start)) < 0.75
    if not meant.any():
        days = ", ".join(f"{years * DAYS_IN_YEAR:.4g}" for years in stated[:20])
        raise InputError(
            f"the chain has maturities of {days} days, and --expiry {wanted} is none of them: "
            "leave it out, or give the --quote-date from which it is one."
        )
    chain.keep(meant, "other expiry")
    chain.quotes["expiry"][:] = wanted


def settle_maturities(chain: Chain, facts: Facts, titles: Titles, vendors_time: str | None) -> None:
    """Replaces `expiry` with its label. A vendor with a time of its own trades all week."""
    q = chain.quotes
    if not known(q["expiry"][:, DAY]).size:
        q["expiry"] = np.array([f"{years * DAYS_IN_YEAR:.6g} days" for years in q["maturity"]])
    else:
        expiry = q["expiry"]
        # Until 2015, American monthlies expired on the Saturday after their last trading day. Any
        # other expiry on a weekend shows a market that is open then. Day 6 was a Saturday.
        saturdays = is_monthly_expiry(expiry[:, DAY], 1) & np.isnan(expiry[:, TIME])
        weekends = np.isin(expiry[:, DAY] % 7, (6, 0)) & ~saturdays
        all_week = bool(vendors_time) or is_coin(chain.root) or bool(weekends.any())
        today = _quote_date(chain, facts, titles, all_week)
        if vendors_time:
            # Its own stamps are in its own zone.
            zone = times.with_time(np.array([Moment(today.day)]), vendors_time)[0, ZONE]
            if np.isnan(today.zone) and np.isfinite(today.time):
                today = today._replace(zone=zone)
            expiry[np.isfinite(expiry[:, TIME]) & np.isnan(expiry[:, ZONE]), ZONE] = zone
        elif saturdays.any() and not all_week:
            chain.notes.append("some options expire on a Saturday: taking their last Friday.")
            expiry[:, DAY] -= saturdays
        morning = _settles_at_the_open(chain, expiry)
        if clock := facts.expiry_time or vendors_time:
            expiry = times.with_time(expiry, clock)
            # The user's time is that of the others, if there are any.
            morning &= ~morning.all()
            expiry[morning, TIME] = _OPENING
        # Ex-dates are days on the exchange's clock, which is the expiries'.
        zones = expiry[np.isfinite(expiry[:, ZONE]) & (not vendors_time)]
        if zones.size:
            today = Moment(*times.on_clock_of(np.array([today]), zones[:1])[0].tolist())
        chain.quote_date = today
        q["maturity"], q["expiry"] = _maturities(chain, today, expiry, morning, bool(vendors_time))
    chain.keep(np.isfinite(q["maturity"]), "no expiry")


def _settles_at_the_open(chain: Chain, expiry: Floats) -> Mask:
    """Where only the index is named, its monthly options do."""
    stated = chain.quotes["morning"]
    monthly = np.isnan(stated) & is_monthly_expiry(expiry[:, DAY]) & (chain.root in MORNING_ROOTS)
    return ((stated > 0) | monthly) & np.isnan(expiry[:, TIME])


def _with_close(expiry: Floats, today: Moment, every: bool, notes: list[str]) -> Floats:
    """Gives a time to the options that expire today, or to `every` one."""
    same_day = ((expiry[:, DAY] == today.day) | every) & np.isnan(expiry[:, TIME])
    if np.isnan(today.time) or not same_day.any():
        return expiry
    # A stamp in UTC is not on an exchange's clock, and most such files are New York's.
    if today.zone == 0:
        close = said = f"{_CLOSE} ET"
    else:
        close, said = Moment(0, 16 * _HOUR, today.zone).clock, f"{_CLOSE} on the quotes' clock"
    which = "options" if every else "options that expire on the quote date"
    notes.append(f"{which} are taken to end at {said}: give --expiry-time if they do not.")
    return times.with_time(expiry, close, same_day)


def _maturities(
    chain: Chain, today: Moment, expiry: Floats, morning: Mask, own_time: bool
) -> tuple[Floats, NDArray[np.str_]]:
    """In years, with each one's label. A quote without a time is taken to be at the close."""
    notes = chain.notes
    timed = _with_close(expiry, today, bool(morning.any()), notes)
    early = morning & (np.isnan(expiry[:, TIME]) | np.isnan(today.time))
    years = merged(times.years_between(today, timed) - early * (_SESSION / DAYS_IN_YEAR))
    if morning.any():
        which = "the options" if morning.all() else "some options"
        notes.append(f"{which} settle at the open: they are taken to expire at {_OPEN}.")
    if times.one_lacks(ZONE, today, timed).any():
        notes.append(times.ONE_ZONE_NOTE)
    if np.isnan(today.time) and not own_time and np.isfinite(expiry[:, TIME]).any():
        notes.append("the quotes have no time of day: counting whole days. --quote-date takes one.")
    # A time of day is shown where it tells two expiries apart, or the maturity depends on it.
    shown = times.with_time(expiry, _OPEN, morning)
    if own_time or np.isnan(today.time):
        shown[~morning, TIME:] = np.nan
    _, first, inverse = np.unique(
        np.nan_to_num(years, nan=-1), return_index=True, return_inverse=True
    )
    labels = [str(Moment(*shown[row])) if np.isfinite(years[row]) else "" for row in first]
    return years, np.array(labels)[inverse]


def _quote_date(chain: Chain, facts: Facts, titles: Titles, all_week: bool) -> Moment:
    q, notes = chain.quotes, chain.notes
    stamps = q["quote_date"][np.isfinite(q["quote_date"][:, DAY])]
    implied = known(q["expiry"][:, DAY] - np.round(q["maturity"] * DAYS_IN_YEAR))
    own = (
        Moment(*stamps[np.argsort(_instants(stamps))[len(stamps) // 2]])
        if stamps.size
        else titles.quote_date
    )
    if facts.quote_date is not None:
        # Given the file's own day, the file still has the time.
        same_day = own and own.day == facts.quote_date.day and np.isnan(facts.quote_date.time)
        today = own if own and same_day else facts.quote_date
    elif own:
        today = own
    elif implied.size:
        today = Moment(float(np.median(implied)) // 1)
        notes.append(f"taking {today} for the quote date, from the time left to expiry.")
    elif known(q["traded"][:, DAY]).size:
        today = Moment(known(q["traded"][:, DAY]).max())
        notes.append(
            f"taking the latest trade's date, {today}, for the quote date: "
            "give --quote-date if the quotes are later."
        )
    else:
        raise InputError("the chain has no quote date: give --quote-date YYYY-MM-DD.")
    since_friday = (int(today.day) - 5) % 7
    if since_friday in (1, 2) and not all_week:
        weekend = f"{Moment(today.day)} is a {'Saturday' if since_friday == 1 else 'Sunday'}"
        if facts.quote_date is not None or (
            np.isfinite(today.time) and known(q["expiry"][:, TIME]).size
        ):
            notes.append(f"the quote date {weekend}: using it as given.")
        else:
            today = Moment(today.day - since_friday)
            notes.append(f"{weekend}: taking the quotes to be Friday's, of {today}.")
    return today
