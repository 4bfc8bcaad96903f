"""Puts and calls. The `sign` column is 1 for a put and -1 for a call."""

from vg_pinn.errors import InputError
from vg_pinn.numerics.ops import Array, Columns, exp
from vg_pinn.support.words import as_word

KIND_SIGNS = {"put": 1.0, "p": 1.0, "call": -1.0, "c": -1.0}


def kind_sign(text: object) -> float:
    sign = KIND_SIGNS.get(as_word(text))
    if sign is None:
        raise InputError(f"kind={text!r} is unknown: give 'put' or 'call'")
    return sign


def present_values(options: Columns) -> tuple[Array, Array]:
    """Today's value of the asset delivered at expiry, and of the strike paid then."""
    return (
        options["spot"] * exp(-options["dividend"] * options["maturity"]),
        options["strike"] * exp(-options["rate"] * options["maturity"]),
    )


def exercise_value(options: Columns) -> Array:
    """What exercising today would bring: below 0 out of the money."""
    return options["sign"] * (options["strike"] - options["spot"])
