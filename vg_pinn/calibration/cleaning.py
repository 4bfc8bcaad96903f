"""Choosing the quotes to fit. Each one left out is counted under its reason."""

from dataclasses import dataclass

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.files.chains.chain import Chain
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.pricing.implied import volatilities

# A spread over this share of the time value says little about it.
_WIDEST = 0.6
# Below this share of the forward a price is a few ticks, and so is the network's error.
_CHEAPEST = 1e-4
# Strikes further out than this many at-the-money deviations would rule a fit.
DEVIATIONS = 4
WEIGHTS = ("equal", "vega", "spread")
# Under "spread", no quote counts as tighter than this share of the median.
_TIGHTEST = 0.2


@dataclass(frozen=True)
class Selection:
    """`moneyness` is strike / forward. Without it, each expiry gets a range of its own.

    `all_quotes` keeps every quote that has a volatility. `weights` is one of WEIGHTS.
    """

    min_days: float
    max_days: float
    moneyness: tuple[float, float] | None
    all_quotes: bool = False
    weights: str = "equal"

    def __post_init__(self) -> None:
        if self.weights not in WEIGHTS:
            raise InputError(
                f"--weights {self.weights!r} is unknown: {suggest(self.weights, WEIGHTS)}"
            )
        if not 0 <= self.min_days <= self.max_days:
            raise InputError(
                f"--min-days is {self.min_days:g} and --max-days {self.max_days:g}: "
                "give 0 or more, and the smaller first."
            )
        ratios = self.moneyness
        if ratios is not None and (len(ratios) != 2 or not 0 <= ratios[0] < ratios[1]):
            raise InputError(
                f"--moneyness is {self.moneyness}: give two ratios of strike to forward, low first."
            )


def drop_unusable(chain: Chain, selection: Selection) -> None:
    """What can be judged without a forward."""
    chain.quotes["weight"] = weight = np.where(
        np.isnan(chain.quotes["weight"]), 1, chain.quotes["weight"]
    )
    for row in np.flatnonzero((weight < 0) | np.isinf(weight))[:1]:
        line = chain.quotes["line"][row]
        raise InputError(f"line {line:.0f}: the weight is {weight[row]:g}: give 0 or more.")
    if selection.weights == "spread" and not chain.has_spreads:
        raise InputError("--weights spread needs bids and asks: choose equal or vega.")
    tests = {
        "weight 0": lambda q: q["weight"] > 0,
        "expired": lambda q: q["maturity"] > 0,
        "under --min-days": lambda q: q["maturity"] * DAYS_IN_YEAR > selection.min_days - 1e-6,
        "over --max-days": lambda q: q["maturity"] * DAYS_IN_YEAR < selection.max_days + 1e-6,
        "strike not above 0": lambda q: (q["strike"] > 0) & np.isfinite(q["strike"]),
        "zero or no bid" if chain.has_spreads else "no price": lambda q: q["bid"] > 0,
        "no ask": lambda q: (q["ask"] > 0) & np.isfinite(q["ask"]),
        "crossed": lambda q: q["bid"] <= q["ask"],
    }
    for reason, test in tests.items():
        chain.keep(test(chain.quotes), reason)
    q = chain.quotes
    order = np.lexsort((q["ask"] - q["bid"], q["strike"], q["sign"], q["maturity"]))
    chain.quotes = q = select_rows(q | {"mid": 0.5 * (q["bid"] + q["ask"])}, order)
    changes = [np.diff(q[name], prepend=np.nan) != 0 for name in ("maturity", "sign", "strike")]
    chain.keep(np.any(changes, axis=0), "duplicate")


def choose(chain: Chain, selection: Selection) -> None:
    """Given forwards, keeps the sound out-of-the-money quotes, and adds their volatilities."""
    if not selection.all_quotes:
        chain.keep(_is_out_of_the_money(chain.quotes), "in the money")
    chain.quotes["volatility"] = volatilities(chain.quotes, chain.quotes["mid"])
    if selection.moneyness is not None or not selection.all_quotes:
        chain.keep(_in_range(chain.quotes, selection.moneyness), "outside --moneyness")
    chain.keep(chain.quotes["volatility"] > 0, "arbitrage")
    tests = {
        "next to worthless": lambda q: _time_value(q) >= _CHEAPEST * q["forward"],
        "very wide": lambda q: q["ask"] - q["bid"] <= _WIDEST * _time_value(q),
        "arbitrage": _free_of_arbitrage,
    }
    for reason, test in () if selection.all_quotes else tests.items():
        chain.keep(test(chain.quotes), reason)
    chain.quotes["vega"] = vega(chain.quotes, chain.quotes["volatility"])
    if len(chain.quotes["vega"]):
        chain.quotes["weight"] = _weights(chain.quotes, selection.weights)


def _weights(q: FloatColumns, kind: str) -> Floats:
    """Of the squared errors in volatility, with a mean of 1. They multiply the chain's own."""
    weights = q["weight"] * (q["vega"] if kind == "vega" else 1)
    if kind == "spread":
        spread = (q["ask"] - q["bid"]) / q["vega"]
        weights /= np.maximum(spread, _TIGHTEST * np.median(spread) + 1e-9) ** 2
    return weights / weights.mean()


def _is_out_of_the_money(q: FloatColumns) -> Mask:
    """Where only one kind is quoted, its in-the-money side stands in for the other."""
    both_kinds = np.intersect1d(*(q["maturity"][q["sign"] == s] for s in (1, -1)))
    return ((q["strike"] < q["forward"]) == (q["sign"] > 0)) | ~np.isin(q["maturity"], both_kinds)


def _in_range(q: FloatColumns, moneyness: tuple[float, float] | None) -> Mask:
    ratio = q["strike"] / q["forward"]
    if moneyness is not None:
        return (moneyness[0] <= ratio) & (ratio <= moneyness[1])
    distance, inside = np.abs(np.log(ratio)), np.ones(len(ratio), dtype=bool)
    for maturity in np.unique(q["maturity"][q["volatility"] > 0]):
        expiry = q["maturity"] == maturity
        rows = np.flatnonzero(expiry & (q["volatility"] > 0))
        at_the_money = np.median(q["volatility"][rows[np.argsort(distance[rows])[:3]]])
        inside[expiry] = distance[expiry] <= DEVIATIONS * at_the_money * np.sqrt(maturity)
    return inside


def _time_value(q: FloatColumns) -> Floats:
    intrinsic = np.maximum(q["sign"] * (q["strike"] - q["forward"]), 0)
    return q["mid"] - np.exp(-q["rate"] * q["maturity"]) * intrinsic


def vega(q: FloatColumns, volatility: Floats) -> Floats:
    """The price of one volatility point."""
    deviation = volatility * np.sqrt(q["maturity"])
    d1 = np.log(q["forward"] / q["strike"]) / deviation + 0.5 * deviation
    density = np.exp(-0.5 * d1 * d1 - q["rate"] * q["maturity"]) / np.sqrt(2 * np.pi)
    return 0.01 * q["forward"] * density * np.sqrt(q["maturity"])


def _free_of_arbitrage(q: FloatColumns) -> Mask:
    """Removes quotes until no spread or butterfly of neighbours can be bought for a credit."""
    kept = np.ones(len(q["strike"]), dtype=bool)
    starts = np.flatnonzero((np.diff(q["maturity"]) != 0) | (np.diff(q["sign"]) != 0)) + 1
    for rows in np.split(np.arange(len(kept)), starts):
        while (suspects := _in_arbitrage(select_rows(q, rows))).any():
            # The culprit is the one furthest from the smile around it.
            smile = q["volatility"][rows]
            around = np.lib.stride_tricks.sliding_window_view(np.pad(smile, 2, "reflect"), 5)
            culprit = np.argmax(np.where(suspects, np.abs(smile - np.median(around, axis=1)), -1))
            kept[rows[culprit]] = False
            rows = np.delete(rows, culprit)
    return kept


def _in_arbitrage(q: FloatColumns) -> Mask:
    """For one expiry and kind, in order of strike."""
    # Prices without a spread are still rounded.
    slack = np.where(q["ask"] > q["bid"], 1e-9, 0.5 * _CHEAPEST) * q["forward"]
    bid, ask, gaps = q["bid"] - slack, q["ask"] + slack, np.diff(q["strike"])
    suspects = np.zeros(len(bid), dtype=bool)
    if len(bid) < 2:
        return suspects
    cheap, dear = (slice(-1), slice(1, None))[:: int(q["sign"][0])]
    spreads = (bid[cheap] > ask[dear]) | (bid[dear] - ask[cheap] > gaps)
    chords = (ask[:-2] * gaps[1:] + ask[2:] * gaps[:-1]) / (gaps[1:] + gaps[:-1])
    for violations, legs in ((spreads, 2), (bid[1:-1] > chords, 3)):
        for leg in range(legs):
            suspects[leg : leg + len(violations)] |= violations
    return suspects
