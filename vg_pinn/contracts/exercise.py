"""Early exercise: when it can pay, and how a premium makes a European price an American one."""

from collections.abc import Mapping

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array, Columns, is_finite, where
from vg_pinn.support.words import as_word

EUROPEAN, AMERICAN, BERMUDAN = "european", "american", "bermudan"
# The styles of exercise that need no dates, which are all that a chain may have.
EXERCISE_CODES = {EUROPEAN: 0.0, AMERICAN: 1.0}
ALL_EXERCISE_CODES = EXERCISE_CODES | {BERMUDAN: 2.0}


def exercise_code(text: object, codes: Mapping[str, float] = EXERCISE_CODES) -> float:
    code = codes.get(as_word(text))
    if code is None:
        *others, last = map(repr, codes)
        raise InputError(f"exercise={text!r} is unknown: give {', '.join(others)} or {last}")
    return code


def any_exercise_code(text: object) -> float:
    return exercise_code(text, ALL_EXERCISE_CODES)


def is_held_to_expiry(options: Columns) -> Array:
    """Neither American nor Bermudan."""
    return (options["american"] == 0) & ~is_finite(options["exercise_dates"])


def held_to_expiry(title: str) -> Constraint:
    """For a contract that has no early exercise."""
    return Constraint(
        (),
        f"{title} is offered with European exercise only: give exercise='european'",
        is_held_to_expiry,
    )


def exercise_can_pay(columns: Columns) -> Array:
    """The American rows that may be worth exercising early, under flat rates.

    Exercising a put earns the rate and forgoes the dividend; a call, the reverse.
    """
    is_put, rate, dividend = columns["sign"] > 0, columns["rate"], columns["dividend"]
    earned, forgone = where(is_put, rate, dividend), where(is_put, dividend, rate)
    alive = (columns["american"] > 0) & (columns["maturity"] > 0)
    return alive & ((earned > 0) | (earned > forgone))


def with_early_exercise(options: Columns, european: Columns, premium: Columns) -> dict[str, Array]:
    """The better of the payoff and holding on, with its Greeks. The premium is never negative,
    so the price is below neither the payoff nor the European."""
    payoff = exercise_value(options)
    exercised = european["price"] + premium["price"] < payoff
    now = {"price": payoff, "delta": -options["sign"]}
    return {
        name: where(exercised, now.get(name, 0.0), european[name] + premium[name])
        for name in premium
    }
