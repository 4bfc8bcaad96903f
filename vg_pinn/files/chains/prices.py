"""A chain's prices, strikes, spot and kinds, in the units that the pricer takes."""

from collections.abc import Sequence

import numpy as np
import scipy

from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain, Facts, Quotes, known
from vg_pinn.files.chains.titles import Titles
from vg_pinn.files.times import DAY
from vg_pinn.files.units import HIGH_RATE
from vg_pinn.numerics.columns import Floats, Mask

# Prices change by about 1 for a strike of 1 in the money, and by far less nowhere near it.
_LEAST_SLOPE = 0.003
# How much of the way from chance to a perfect order prices must be, to tell a kind.
_CLEAR_ORDER = 0.6
# With fewer trades than this, a model's settlement prices are better than nothing.
_ENOUGH_TRADES = 20


def settle_quotes(chain: Chain, settles_by_model: bool) -> None:
    """Puts what is quoted into `bid` and `ask`: prices, or for now volatilities."""
    q = chain.quotes
    bid, ask, middle = (
        ("iv_bid", "iv_ask", "iv") if chain.from_volatilities else ("bid", "ask", "price")
    )
    chain.has_spreads = bool(((q[bid] > 0) & (q[ask] > 0)).any())
    if chain.has_spreads:
        q["bid"], q["ask"] = q[bid], q[ask]
        return
    source = middle if chain.from_volatilities or (q[middle] > 0).any() else "last"
    if source == "last":
        source = _daily_prices(chain, settles_by_model)
    q = chain.quotes
    q["bid"], q["ask"] = q[source], q[source].copy()


def _daily_prices(chain: Chain, settles_by_model: bool) -> str:
    """The role to take. The close of an option that did not trade is some earlier day's."""
    q = chain.quotes
    trade_days = q["traded"][:, DAY]
    today = np.fmin(q["quote_date"][:, DAY], known(trade_days).max(initial=0))
    idle = (q["volume"] == 0) | (trade_days < today)
    if (q["settle"] > 0).any():
        chain.notes.append("there are no bids and asks: using settlement prices.")
        if settles_by_model and np.sum(~idle) >= _ENOUGH_TRADES:
            chain.keep(~idle, "not traded")
        return "settle"
    if idle.all():
        raise InputError(
            "there are only last prices, and by the volumes no option traded that day: give bids "
            "and asks, or settlement prices."
        )
    chain.notes.append("there are no bids and asks: using last prices, which may be stale.")
    chain.keep(~idle, "not traded")
    return "last"


def settle_strikes(chain: Chain, factor: int) -> None:
    """A vendor's `factor` is taken out only where the rest of the file confirms it."""
    q = chain.quotes
    if (alike := q["symbol_factor"] > 1).any():
        # Two vendors write such symbols, in different units.
        unit = q["symbol_factor"][alike].max()
        if factor == unit or _are_scaled(chain, q["symbol_strike"], "strike", unit):
            q["symbol_strike"][alike] /= unit
    if factor != 1 and _are_scaled(chain, q["strike"], "symbol_strike", factor):
        chain.notes.append(f"the strikes are in units of 1/{factor}: dividing them.")
        q["strike"] = q["strike"] / factor
    if count := int(np.sum(np.abs(q["strike"] - q["symbol_strike"]) > 1e-6 * q["symbol_strike"])):
        chain.notes.append(disagreement("strike", count))
    q["strike"] = np.where(np.isnan(q["strike"]), q["symbol_strike"], q["strike"])


def disagreement(name: str, count: int) -> str:
    return f"the symbol and the {name} column disagree in {count:,} quotes: using the column."


def _are_scaled(chain: Chain, strikes: Floats, other: str, factor: float) -> bool:
    """By the `other` source of strikes, or the underlying's price, or else the options' prices."""
    q = chain.quotes
    if not known(strikes).size:
        return False
    for name in (other, "spot", "level", "forward"):
        if (ratios := known(strikes / np.where(q[name] > 0, q[name], np.nan))).size:
            return bool(np.median(ratios) > np.sqrt(factor))
    if chain.from_volatilities:
        return bool((known(strikes) % 5 == 0).all() and np.nanmin(strikes) >= factor / 2)
    return bool(
        known(q["ask"]).size and np.ptp(known(q["ask"])) < _LEAST_SLOPE * np.ptp(known(strikes))
    )


def settle_spot(chain: Chain, facts: Facts, titles: Titles) -> None:
    q = chain.quotes
    stated = [values[values > 0] for values in (q["spot"], q["level"])]
    # A strike's distance from the last price.
    implied = known(q["strike"] / np.where(np.abs(q["offset"]) < 0.9, 1 + q["offset"], np.nan))
    if facts.spot is not None:
        chain.spot = facts.spot
    elif column := [values for values in stated if values.size]:
        chain.spot = float(np.median(column[0]))
    elif titles.spot is not None:
        chain.spot = titles.spot
    elif implied.size > 2 and np.ptp(implied) < 2e-3 * np.median(implied):
        chain.spot = float(f"{np.median(implied):.5g}")
        chain.notes.append(f"taking {chain.spot:g} for the spot, from the strikes' distance to it.")
    if chain.spot is not None and not 0 < chain.spot < np.inf:
        raise InputError(f"the spot is {chain.spot:g}: give --spot, above 0.")


def settle_rates(chain: Chain, facts: Facts) -> None:
    q = chain.quotes
    for name in ("rate", "dividend"):
        if (given := getattr(facts, name)) is not None:
            q[name] = np.full_like(q[name], given)
        if (np.abs(q[name]) >= 1).any():
            size = q[name][np.nanargmax(np.abs(q[name]))]
            raise InputError(
                f"{name} is {size:g}, which would be {size:.0%}: give --{name} {size:g}%, or for a "
                f"column, --column '{name} (%)=HEADER'."
            )
        if given is None and (np.abs(q[name]) > HIGH_RATE).any():
            chain.notes.append(
                f"the {name} column is read as over {HIGH_RATE:.0%}: if it is in per cent, give "
                f"--column '{name} (%)=HEADER'."
            )
    q["forward"] = np.where(q["forward"] > 0, q["forward"], np.nan)


def settle_kinds(chain: Chain, stated: Sequence[float]) -> None:
    """Where nothing names the kind, prices do: a call's falls with the strike, a put's rises.

    `stated` are the kinds of two sides, left to right, if a heading or the vendor gives them.
    """
    q = chain.quotes
    sides = np.unique(q["side"])
    if unnamed := [side for side in sides if not known(q["sign"][q["side"] == side]).size]:
        trends = [
            0.0 if chain.from_volatilities else _trend(q, q["side"] == side) for side in sides
        ]
        if len(sides) == 2:
            named = [known(q["sign"][q["side"] == side])[:1].sum() for side in sides]
            left = (
                np.sign(named[0] - named[1]) or np.sign(trends[0] - trends[1]) or (stated or [0])[0]
            )
            trends = [left, -left]
        if not all(trends) and not (chain.from_volatilities and len(sides) == 1):
            raise InputError(
                "nothing tells the calls from the puts: add a column named kind, with call or put"
            )
        for side, sign in zip(sides, trends, strict=True):
            if side in unnamed:
                q["sign"][q["side"] == side] = sign
        if len(sides) == 1 and trends[0]:
            reading = (
                "rise with the strike: puts" if trends[0] > 0 else "fall with the strike: calls"
            )
            chain.notes.append(f"there is no kind column, and prices {reading} are assumed.")
    chain.keep(np.isfinite(q["sign"]), "no kind")


def _trend(q: Quotes, chosen: Mask) -> float:
    """1 if prices rise with the strike, -1 if they fall, and 0 if that is not clear.

    It compares each quote with the next few, and only where their spreads do not overlap: so the
    zigzag of illiquid quotes does not count.
    """
    rows = np.flatnonzero(chosen & (q["ask"] > 0))
    rows = rows[np.lexsort((q["strike"][rows], q["maturity"][rows]))]
    maturity, strike, ask = (q[name][rows] for name in ("maturity", "strike", "ask"))
    bid = np.nan_to_num(q["bid"][rows])
    alike = np.diff(maturity) == 0
    if not alike.any() or (np.diff(strike)[alike] == 0).mean() > 0.2:
        return 0.0
    rises = falls = 0
    for step in (1, 2, 3, 5):
        alike = maturity[step:] == maturity[:-step]
        rises += np.sum(alike & (bid[step:] > ask[:-step]))
        falls += np.sum(alike & (ask[step:] < bid[:-step]))
    return (
        float(np.sign(rises - falls))
        if abs(rises - falls) >= _CLEAR_ORDER * (rises + falls)
        else 0.0
    )


def settle_units(chain: Chain, on_coins: bool) -> None:
    """A price in units of the underlying is an undiscounted share of the forward."""
    q = chain.quotes
    forward = np.where(np.isnan(q["forward"]), q["level"], q["forward"])
    level = np.where(np.isnan(forward), chain.spot or np.nan, forward)
    intrinsic = q["sign"] * (q["strike"] - level)
    deep = (intrinsic > 0.03 * level) & (q["ask"] > 0)
    if deep.sum() >= 3:
        ratio = np.median(q["ask"][deep] / intrinsic[deep])
        in_units = ratio < 0.5 and 0.9 < ratio * np.median(level[deep]) < 20
    else:
        asks = known(q["ask"])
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


def price_volatilities(chain: Chain, on_coins: bool, strike_basis: str | None) -> None:
    """By Black's formula. An option of no stated kind is the one out of the money.

    A `strike_basis`, "spot" or "forward", is what the strikes are multiples of.
    """
    q, notes = chain.quotes, chain.notes
    if on_coins:
        q["forward"] = np.where(np.isnan(q["forward"]), q["level"], q["forward"])
    has_forward = np.isfinite(q["forward"])
    if not has_forward.all() and (chain.spot is None or np.isnan(q["rate"][~has_forward]).any()):
        raise InputError(
            "the quotes are volatilities, which give no forward: give --spot and --rate, "
            "with any --dividend; or a forward column."
        )
    for name, needed in (("rate", True), ("dividend", ~has_forward)):
        if (unknown := needed & np.isnan(q[name])).any():
            notes.append(
                f"volatilities do not tell the {name}: assuming 0, unless --{name} is given."
            )
            q[name][unknown] = 0
    carried = (chain.spot or np.nan) * np.exp((q["rate"] - q["dividend"]) * q["maturity"])
    q["forward"] = forward = np.where(has_forward, q["forward"], carried)
    if strike_basis == "spot" and chain.spot is None:
        raise InputError("the matrix's moneyness is taken to be over the spot: give --spot.")
    if strike_basis:
        q["strike"] = q["strike"] * (forward if strike_basis == "forward" else chain.spot)
    q["sign"] = sign = np.where(
        q["sign"] != 0, q["sign"], np.where(q["strike"] < forward, 1.0, -1.0)
    )
    notes.append("the quotes are implied volatilities: pricing them by Black's formula.")
    with np.errstate(all="ignore"):
        for name in ("bid", "ask"):
            deviation = np.where(q[name] > 0, q[name], np.nan) * np.sqrt(q["maturity"])
            d2 = np.log(forward / q["strike"]) / deviation - 0.5 * deviation
            legs = q["strike"] * scipy.special.ndtr(-sign * d2) - forward * scipy.special.ndtr(
                -sign * (d2 + deviation)
            )
            q[name] = np.exp(-q["rate"] * q["maturity"]) * sign * legs
