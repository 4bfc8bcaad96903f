"""From the columns that a user gives to the terms of the rows."""

import functools
from collections.abc import Collection, Mapping
from typing import Any

import numpy as np

from vg_pinn.contracts.dates import FIXINGS, LISTS, NO_LISTS, DateLists
from vg_pinn.contracts.exercise import ALL_EXERCISE_CODES, AMERICAN, BERMUDAN
from vg_pinn.contracts.keywords import Strike, is_among
from vg_pinn.contracts.kinds import (
    CHOOSING,
    DETAILS,
    FEATURES,
    KEYWORDS,
    PAYOFFS,
    as_key,
    is_blank,
    rows_by_kind,
)
from vg_pinn.numerics.columns import Column, Mask
from vg_pinn.numerics.ops import Array, Columns


def as_terms(
    given: Columns, parameters: Collection[str] = (), lists: DateLists = NO_LISTS
) -> dict[str, Array]:
    """`kind` and `exercise` hold their words' codes, and become `sign` and `american`. `fixings`
    holds each row's number among the `lists`. A keyword is NaN where it is not given.

    If any row is more than a vanilla, all the `FEATURES` are there, but for those that are names of
    the model's `parameters`. A row has `exercise_dates` only if it is Bermudan.
    """
    terms = dict(given)
    terms["sign"], exercise = terms.pop("kind"), terms.pop("exercise")
    terms["american"] = 1.0 * (exercise == ALL_EXERCISE_CODES[AMERICAN])
    bermudan = exercise == ALL_EXERCISE_CODES[BERMUDAN]
    if FEATURES.keys().isdisjoint(terms) and (bermudan is False or not np.any(bermudan)):
        return terms
    names = [name for name in DETAILS if name not in parameters]
    terms |= _choosing(given)
    for name in names:
        if name in given and name != FIXINGS:
            is_read = rows_using(name, given) & ~np.isnan(given[name])
            terms[name] = _plain(np.where(is_read, given[name], FEATURES[name]))
        else:
            terms[name] = FEATURES[name]
    if lists:
        terms |= _listed(given, terms, lists)
    if np.any(free := lacks("strike", terms["payoff"])):
        terms["strike"] = _plain(np.where(free, 1.0, terms["strike"]))
    if np.any(free := lacks("kind", terms["payoff"])):
        terms["sign"] = _plain(np.where(free, 1.0, terms["sign"]))
    return terms


def rows_using(name: str, given: Columns) -> Mask:
    """The rows that read that detail. If all are alike, it has no axis."""
    deciding = [(key, given[key]) for key in (*CHOOSING, "exercise") if key in given]
    if all(type(value) is float for _, value in deciding):
        # NaN equals nothing, so it would never be found among those kept.
        return _alike_rows_using(name, tuple((key, repr(value)) for key, value in deciding))
    return _rows_using(name, given)


@functools.lru_cache(maxsize=256)
def _alike_rows_using(name: str, deciding: tuple[tuple[str, str], ...]) -> Any:
    return _rows_using(name, {key: float(text) for key, text in deciding})[()]


def _rows_using(name: str, given: Columns) -> Mask:
    choosing = _choosing(given)
    shape = np.broadcast_shapes(*map(np.shape, choosing.values()))
    terms = {k: np.broadcast_to(v, shape or 1) for k, v in choosing.items()}
    rows = np.zeros(shape or 1, dtype=bool)
    for kind, own in rows_by_kind(terms):
        if name in kind.keywords:
            rows |= own
    if used_by := KEYWORDS[name].used_by:
        rows &= used_by(terms)
    return rows.reshape(shape)


def is_plain(given: Columns) -> Mask:
    """The puts and calls that have no barrier."""
    return np.isnan(given.get("barrier", np.nan)) & (given.get("payoff", 0.0) == FEATURES["payoff"])


def lacks(term: str, payoff: Column) -> Mask:
    """The rows whose payoff has no "strike", or no "kind"."""
    has = {"strike": lambda own: own.strike is not Strike.NONE, "kind": lambda own: own.has_kind}
    return is_among(payoff, [own.code for own in PAYOFFS.values() if not has[term](own)])


def strike_is_level(payoff: Column) -> Mask:
    """The rows whose strike is a price of the underlying."""
    return ~is_among(payoff, [p.code for p in PAYOFFS.values() if p.strike is not Strike.LEVEL])


def names_no_strike(words: Collection[object]) -> bool:
    """Whether some of these words for `payoff` need no strike."""
    from_words = (PAYOFFS.get(as_key(word)) for word in words if not is_blank(word))
    return any(own and own.strike is Strike.NONE for own in from_words)


def name_no_kind(words: Collection[object]) -> bool:
    """Whether none of them is a put or a call."""
    return all((own := PAYOFFS.get(as_key(word))) and not own.has_kind for word in words)


def _choosing(given: Mapping[str, Column]) -> dict[str, Column]:
    terms = {name: given.get(name, FEATURES[name]) for name in CHOOSING}
    bermudan = given["exercise"] == ALL_EXERCISE_CODES[BERMUDAN]
    counts = np.where(np.isnan(terms["exercise_dates"]), 0.0, terms["exercise_dates"])
    return terms | {"exercise_dates": _plain(np.where(bermudan, counts, np.nan))}


def _listed(given: Columns, terms: Columns, lists: DateLists) -> dict[str, Column]:
    """Fixings stand for whichever dates the row does not count. Beside a Bermudan's fixings, a
    `monitoring` of 0 is a barrier that is watched continuously."""
    codes = np.where(rows_using(FIXINGS, given), np.nan_to_num(given[FIXINGS]), 0.0)
    to_exercise = terms["exercise_dates"] == 0
    counted = given.get("monitoring", np.nan)
    to_watch = rows_using("monitoring", given) & (
        np.isnan(counted) | (counted == 0) & ~np.asarray(to_exercise)
    )
    found = {FIXINGS: _plain(lists.last(codes))}
    for name, rows in (("monitoring", to_watch), ("exercise_dates", to_exercise)):
        own = found[LISTS[name]] = _plain(np.where(rows, codes, 0.0))
        found[name] = _plain(np.where(own > 0, lists.lengths(own), terms[name]))
    return found


def _plain(column: Array) -> Column:
    return column if np.ndim(column) else float(column)
