"""The payoffs that users add, by name."""

from typing import TypeVar

import numpy as np

from vg_pinn.contracts.custom import CUSTOM_PAYOFFS, CustomPayoff, PayoffFunction
from vg_pinn.contracts.keywords import Payoff
from vg_pinn.contracts.kinds import PAYOFFS, as_key, is_blank
from vg_pinn.errors import InputError, suggest
from vg_pinn.support.plugins import PLUGINS, import_plugins

_BUILT_IN = frozenset(PAYOFFS)

Function = TypeVar("Function", bound=PayoffFunction)


def register_payoff(function: Function) -> Function:
    """A decorator that adds a European payoff, under the function's name.

    Args:
        function: From arrays of spots at expiry and of strikes, and the array namespace `ops`, to
            what is paid. `ops` has maximum, minimum, where, exp, log and sqrt.

    >>> import vg_pinn
    >>> @vg_pinn.register_payoff
    ... def straddle(spot, strike, ops):
    ...     return abs(spot - strike)
    >>> vg_pinn.load("bs").price(payoff="straddle", spot=100, strike=100, maturity=1, rate=0,
    ...                          dividend=0, sigma=0.2).round(2)
    np.float64(15.93)

    Raises `InputError` if the name is a built-in payoff's, or if the function fails on arrays.
    """
    name = getattr(function, "__name__", "")
    if not (name.isidentifier() and name.isascii()) or is_blank(as_key(name)):
        raise InputError(
            f"{name!r} cannot name a payoff: define it with def, under a plain English name."
        )
    if as_key(name) in _BUILT_IN:
        raise InputError(f"payoff {name!r} is built in: choose another name.")
    payoff = CustomPayoff(name, function)
    try:
        is_real = np.isrealobj(payoff.sample)
    except (TypeError, ValueError, AttributeError) as error:
        raise InputError(
            f"payoff {name!r} fails on arrays ({error}): give it the arguments (spot, strike, "
            "ops), and use ops.maximum and ops.where in the place of max and if."
        ) from error
    if not is_real:
        raise InputError(f"payoff {name!r} gives complex numbers: return real ones.")
    add_payoff(payoff)
    return function


def add_payoff(payoff: CustomPayoff) -> None:
    CUSTOM_PAYOFFS[payoff.code] = payoff
    PAYOFFS[as_key(payoff.name)] = Payoff(payoff.code, has_kind=False)


def get_payoff(name: str) -> CustomPayoff:
    """One of the user's own."""
    if as_key(name) in _BUILT_IN:
        raise InputError(f"payoff is {name!r}: give vanilla, or one that register_payoff added.")
    if as_key(name) not in PAYOFFS:
        import_plugins()
    if as_key(name) not in PAYOFFS:
        known = ["vanilla", *dict.fromkeys(payoff.name for payoff in CUSTOM_PAYOFFS.values())]
        raise InputError(
            f"payoff {name!r} is unknown: {suggest(name, known)} "
            f"For a payoff of your own, name its module in {PLUGINS}."
        )
    return CUSTOM_PAYOFFS[PAYOFFS[as_key(name)].code]
