"""Each expiry's forward and discount, from put-call parity where the quotes allow.

For European options of one expiry, with F the forward and D the discount factor,

    call - put = D (F - strike)

So a weighted regression on the strike gives D as minus its slope, and then F. Early exercise bends
that line, and `american_carry` finds the rates at which a model bends it as the market does.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
import scipy

from vg_pinn.calibration import curves
from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns, select_rows

_NEAREST_PAIRS = 40
# An illiquid pair, this many times as wide as the tighter ones, has no mid to speak of.
_WIDEST_PAIR = 10
# Before its scatter is seen, a mid is taken to be off by this share of its spread.
_USUAL_MISS = 0.1
# A stated forward that is this far from parity's is stale.
_STALE_FORWARD = 0.004
# And a spot, at the least.
_SPOT_GAP, _LOOSE_SPOT_GAP = 0.001, 0.003
# Smoothing that moves a rate further than this is mentioned.
_NOTABLE_RATE = 0.005
_RATE_SHIFTS, _NEWTON_STEPS = [0, 0.025, 0.06], 5


@dataclass(frozen=True)
class Pairs:
    """One expiry's calls and puts of equal strike, near the money. `gap` is call less put."""

    maturity: float
    strike: Floats
    gap: Floats
    weight: Floats


def parity_pairs(q: FloatColumns) -> Iterator[Pairs]:
    for maturity in np.unique(q["maturity"]):
        calls, puts = (
            select_rows(q, (q["maturity"] == maturity) & (q["sign"] == s)) for s in (-1, 1)
        )
        strike, c, p = np.intersect1d(calls["strike"], puts["strike"], return_indices=True)
        gap = calls["mid"][c] - puts["mid"][p]
        spread = np.hypot((calls["ask"] - calls["bid"])[c], (puts["ask"] - puts["bid"])[p])
        near = np.argsort(np.abs(gap))[:_NEAREST_PAIRS]
        if near.size:
            usual = np.quantile(spread[near] + 1e-4 * strike[near], 0.25)
            near = near[spread[near] <= _WIDEST_PAIR * usual]
        pairs = Pairs(maturity, strike[near], gap[near], 1 / (spread + 1e-4 * strike)[near])
        yield _without_outliers(pairs)


def _without_outliers(pairs: Pairs) -> Pairs:
    if len(pairs.strike) < 4:
        return pairs
    # Siegel's repeated medians, which hold until half the pairs are bad.
    others = ~np.eye(len(pairs.strike), dtype=bool)
    rises, runs = ((v[:, None] - v)[others].reshape(len(v), -1) for v in (pairs.gap, pairs.strike))
    slope = np.median(np.median(rises / runs, axis=1))
    intercept = np.median(pairs.gap - slope * pairs.strike)
    misses = np.abs(pairs.gap - intercept - slope * pairs.strike) * pairs.weight
    sound = misses <= np.maximum(1, 6 * np.median(misses))
    return Pairs(pairs.maturity, pairs.strike[sound], pairs.gap[sound], pairs.weight[sound])


def add_forwards(chain: Chain, american: bool) -> list[Pairs]:
    """Fills the quotes' `forward`, `rate`, `dividend` and `spot`. What was given stays."""
    q, all_pairs = chain.quotes, list(parity_pairs(chain.quotes))
    maturities, expiry = np.unique(q["maturity"], return_inverse=True)
    forward, rate, dividend = (
        np.array([np.median(q[name][expiry == i]) for i in range(len(maturities))])
        for name in ("forward", "rate", "dividend")
    )
    own, implied = _parity_rates(all_pairs, np.full(len(maturities), np.nan))
    forward = _prefer_parity(
        chain, all_pairs, forward, np.where(np.isnan(rate), implied, rate), dividend, american
    )
    # The present value of the underlying, less its dividends to expiry.
    asset = (chain.spot or np.nan) * np.exp(-dividend * maturities)
    if np.isfinite(asset).any():
        own, implied = _parity_rates(all_pairs, asset)
    if not american and np.isnan(rate).all() and (np.abs(own - implied) > _NOTABLE_RATE).any():
        chain.notes.append("parity's rates are noisy from one expiry to the next: smoothing them.")
    rate = np.where(np.isnan(rate), implied, rate)
    has_pairs = np.array([pairs.strike.size > 0 for pairs in all_pairs])
    if chain.spot is None and not (has_pairs | np.isfinite(forward)).any():
        raise InputError(
            "no call and put share a strike, so parity gives no forward: give --spot and --rate."
        )
    rate = _completed_rates(chain, maturities, rate, (has_pairs | np.isfinite(forward)).any())
    discount = np.exp(-rate * maturities)
    forward = np.where(np.isnan(asset), forward, asset / discount)
    for i, pairs in enumerate(all_pairs):
        if np.isnan(forward[i]):
            forward[i] = _parity_forward(pairs, rate[i])
    _check_against_spot(chain, maturities, forward)
    known = np.isfinite(forward)
    spot = chain.spot or float((forward * discount)[known][0])
    dividend = np.log(spot / (forward * discount)) / maturities
    if not known.any():
        chain.notes.append(
            "parity gives no forward: assuming no dividend, unless --dividend is given."
        )
        dividend[:] = 0
    elif not known.all():
        chain.notes.append(
            "some expiries have no call and put of one strike: using the others' carry."
        )
        dividend = np.interp(maturities, maturities[known], dividend[known])
    q["spot"] = np.full(len(expiry), spot)
    set_carry(q, rate[expiry], dividend[expiry])
    return all_pairs


def _parity_forward(pairs: Pairs, rate: float) -> float:
    if not pairs.strike.size:
        return np.nan
    forwards = pairs.strike + pairs.gap * np.exp(rate * pairs.maturity)
    return float(np.average(forwards, weights=pairs.weight**2))


def _prefer_parity(
    chain: Chain,
    all_pairs: list[Pairs],
    stated: Floats,
    rate: Floats,
    dividend: Floats,
    american: bool,
) -> Floats:
    """Replaces a stale spot, and returns the stated forwards without the stale ones."""
    maturities = np.array([pairs.maturity for pairs in all_pairs])
    sure = np.array([len(pairs.strike) >= 2 for pairs in all_pairs]) & (not chain.from_volatilities)
    parity = np.where(sure, list(map(_parity_forward, all_pairs, np.nan_to_num(rate))), np.nan)
    _check_against_spot(chain, maturities, parity)
    # Half the pairs' joint spread; and early exercise bends parity more, the longer the maturity.
    doubt = (
        np.array([0.5 / (np.linalg.norm(pairs.weight) or np.nan) for pairs in all_pairs]) / parity
    )
    if (
        stale := np.abs(stated / parity - 1)
        > _STALE_FORWARD + 2 * doubt + 0.02 * american * maturities
    ).any():
        chain.notes.append(f"{stale.sum()} stated forwards disagree with parity: using parity's.")
    stated = np.where(stale, np.nan, stated)
    # A vendor's own forwards are not quite in step with its spot, nor are American prices.
    least = _LOOSE_SPOT_GAP if american or np.isfinite(stated).any() else _SPOT_GAP
    least += np.nanmin(doubt, initial=1.0)
    if chain.spot and (
        spot := curves.parity_spot(chain.spot, maturities, parity, rate, dividend, least)
    ):
        chain.notes.append(
            f"the spot is given as {chain.spot:g}, but parity puts it at {spot:.6g}: it seems "
            "stale, or a cash dividend is due. Using parity's."
        )
        chain.spot = spot
    return stated


def straighten_discounts(quotes: dict[str, Floats], keep_forward: bool) -> None:
    maturities, first, expiry = np.unique(
        quotes["maturity"], return_index=True, return_inverse=True
    )
    change = curves.monotone_discounts(maturities, quotes["rate"][first])[expiry] - quotes["rate"]
    set_carry(quotes, quotes["rate"] + change, quotes["dividend"] + keep_forward * change)


def set_carry(quotes: dict[str, Floats], rate: Floats, dividend: Floats) -> None:
    forward = quotes["spot"] * np.exp((rate - dividend) * quotes["maturity"])
    quotes |= {"rate": rate, "dividend": dividend, "forward": forward}


def hold_carry_within(quotes: dict[str, Floats], bounds: Columns) -> None:
    """Moves the named rates inside their bounds; together, to keep the forward if they can."""
    rate, dividend = quotes["rate"], quotes["dividend"]
    free = {"rate": (rate, rate), "dividend": (dividend, dividend)} | dict(bounds)
    carry = rate - dividend
    dividend = np.clip(np.clip(rate, *free["rate"]) - carry, *free["dividend"])
    set_carry(quotes, np.clip(dividend + carry, *free["rate"]), dividend)


def _parity_rates(all_pairs: list[Pairs], assets: Floats) -> tuple[Floats, Floats]:
    """Each expiry's own rate, where it has one; and a smooth curve through them."""
    rates, errors = np.transpose(list(map(_parity_rate, all_pairs, assets)))
    maturities = np.array([pairs.maturity for pairs in all_pairs])
    return np.where(np.isfinite(errors), rates, np.nan), curves.smooth_rates(
        maturities, rates, errors
    )


def _parity_rate(pairs: Pairs, asset: float) -> tuple[float, float]:
    """The rate and its standard error, from gap = asset - discount * strike."""
    columns = [-pairs.strike, *([np.ones_like(pairs.strike)] if np.isnan(asset) else [])]
    spare = len(pairs.strike) - len(columns)
    if spare < 1:
        return 0.0, np.inf
    design = np.column_stack(columns) * pairs.weight[:, None]
    target = (pairs.gap - np.nan_to_num(asset)) * pairs.weight
    solution = np.linalg.lstsq(design, target)[0]
    variance = (np.sum((design @ solution - target) ** 2) + 2 * _USUAL_MISS**2) / (spare + 2)
    error = np.sqrt(variance * np.linalg.pinv(design.T @ design)[0, 0]) / pairs.maturity
    rate = -np.log(max(solution[0], 1e-9)) / pairs.maturity
    return rate, error


def _completed_rates(chain: Chain, maturities: Floats, rate: Floats, has_forward: bool) -> Floats:
    known = np.isfinite(rate)
    if known.any():
        return np.interp(maturities, maturities[known], rate[known])
    if not has_forward:
        raise InputError("no call and put share a strike, so parity gives no rate: give --rate.")
    chain.notes.append("the quotes do not pin down the rate: assuming 0, unless --rate is given.")
    return np.zeros_like(rate)


def _check_against_spot(chain: Chain, maturities: Floats, forward: Floats) -> None:
    known = np.isfinite(forward)
    if (forward[known] <= 0).any():
        raise InputError("parity gives a forward below 0: check which quotes are calls and puts.")
    if chain.spot is None:
        return
    far = known & (np.abs(np.log(forward / chain.spot)) > 0.1 + 0.5 * maturities)
    if far.any():
        raise InputError(
            f"the spot is {chain.spot:g}, but the quotes imply a forward of {forward[far][0]:g}: "
            "give the right --spot, and check the prices' units."
        )


def american_carry(
    pairs: Pairs,
    start: Columns,
    bounds: Columns,
    gaps: Callable[[Columns], tuple[Floats, Columns]],
    search: bool,
) -> dict[str, float]:
    """The rates, of those in `bounds`, at which a model's American call less put is the market's.

    Early exercise bends parity. `gaps` gives the model's, with its derivative in each rate, in a
    row for each set of rates. Low rates can pass for higher ones of the same difference, so a
    `search` starts from several.
    """
    names = list(bounds)
    low, high = np.transpose([bounds[name] for name in names])
    shifts = _RATE_SHIFTS if search and len(names) > 1 else [0]
    values = np.clip(np.add.outer(shifts, [start[name] for name in names]), low, high)
    best, least = values[0], np.inf
    for _ in range(_NEWTON_STEPS):
        model, slopes = gaps(dict(zip(names, values.T, strict=True)))
        designs = np.stack([slopes[name] for name in names], axis=2) * pairs.weight[:, None]
        moving = []
        for point, design, target in zip(
            values, designs, (pairs.gap - model) * pairs.weight, strict=True
        ):
            if not np.isfinite(design.sum() + target.sum()):
                continue
            if target @ target < least:
                best, least = point, target @ target
            step = scipy.optimize.lsq_linear(design, target, (low - point, high - point), "bvls").x
            if np.abs(step).max() > 2e-5:
                moving.append(np.clip(point + step, low, high))
        if not moving:
            break
        values = np.array(moving)
    return dict(zip(names, best.tolist(), strict=True))
