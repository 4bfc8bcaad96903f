"""The columns that make an option more than a vanilla: its payoff, its barrier and its dates."""

import math
from collections.abc import Callable, Mapping

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.numerics.ops import Array, Columns, where
from vg_pinn.support.words import as_word

VANILLA, DIGITAL, BARRIER = "vanilla", "digital", "barrier"
CASH, ASSET = 1.0, 2.0
PAYOFF_CODES = {VANILLA: 0.0, "cash": CASH, "asset": ASSET}
# Above 0 for a barrier below the spot; and of size 1 for a knock-out, 2 for a knock-in.
BARRIER_CODES = {"down-out": 1.0, "down-in": 2.0, "up-out": -1.0, "up-in": -2.0}
# Each column's value for a vanilla.
FEATURES = {
    "payoff": 0.0,
    "barrier": math.nan,
    "barrier_type": 0.0,
    "rebate": 0.0,
    "monitoring": 0.0,
    "exercise_dates": 0.0,
}
# What a barrier network is trained for: barrier / strike, and the least ln(spot / barrier).
BARRIER_RATIOS, LEAST_CLEARANCE = (0.5, 2.0), math.log(1.01) - 1e-9
_BLANKS = frozenset({"", "none", "nan", "<na>", "n/a", "null", "-"})


def is_blank(value: object) -> bool:
    return as_word(value) in _BLANKS


def _reader(name: str, codes: Mapping[str, float]) -> Callable[[object], float]:
    def read(text: object) -> float:
        word = "" if is_blank(text) else as_word(text)
        word = "-".join(w for w in word.replace("_", " ").replace("-", " ").split() if w != "and")
        if word and word not in codes:
            raise InputError(f"{name}={text!r} is unknown: {suggest(word, codes).rstrip('.')}")
        return codes.get(word, 0.0)

    return read


# The features that are words.
WORD_READERS = {
    "payoff": _reader("payoff", PAYOFF_CODES),
    "barrier_type": _reader("barrier_type", BARRIER_CODES),
}


def has_features(columns: Columns) -> bool:
    """Columns hold all of them, or none."""
    return "payoff" in columns


def with_features(columns: Columns) -> dict[str, Array]:
    """With those that are missing, or NaN, at a vanilla's values."""
    numbers = ("rebate", "monitoring", "exercise_dates")
    blanked = {k: np.where(np.isnan(columns[k]), 0.0, columns[k]) for k in numbers if k in columns}
    return FEATURES | dict(columns) | {k: v if v.ndim else float(v) for k, v in blanked.items()}


def barrier_side(options: Columns) -> Array:
    """1 for a barrier below the spot, and -1 for one above."""
    return where(options["barrier_type"] > 0, 1 + 0 * options["sign"], -1.0)


def knocks_in(options: Columns) -> Array:
    return abs(options["barrier_type"]) > 1


def has_knocked(options: Columns) -> Array:
    return barrier_side(options) * (options["spot"] - options["barrier"]) <= 0
