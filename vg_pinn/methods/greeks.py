"""The Greeks by name. Each is a derivative of the price, so a new one is a line here."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, TypeAlias

from vg_pinn.errors import InputError, suggest
from vg_pinn.models import Process
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns

# The inputs to differentiate the price by, in turn.
Greek: TypeAlias = tuple[str, ...]
TIME = "calendar time"
PRICE = ("price",)
# Black-Scholes's own Greeks, at the volatility that gives the model's price.
IMPLIED = {"bs_delta": "delta", "bs_vega": "d_sigma"}


def greeks_of(model: Process) -> dict[str, Greek]:
    """The usual ones."""
    return {
        "price": (),
        "delta": ("spot",),
        "gamma": ("spot", "spot"),
        "theta_time": (TIME,),
        "rho": ("rate",),
        "d_dividend": ("dividend",),
    } | {f"d_{name}": (name,) for name in model.parameters}


def higher_greeks_of(model: Process) -> dict[str, Greek]:
    """Those that are computed only by name."""
    pairs = itertools.product(("spot", *model.parameters), repeat=2)
    return {"charm": ("spot", TIME), "speed": ("spot", "spot", "spot")} | {
        f"d2_{a}_{b}": (a, b) for a, b in pairs
    }


def named_greeks(model: Process, names: Sequence[str]) -> dict[str, Greek]:
    known = greeks_of(model)
    if not known.keys() >= set(names):
        known |= higher_greeks_of(model)
    return {name: known[name] for name in names}


def output_names(model: Process, greeks: bool) -> tuple[str, ...]:
    return tuple(greeks_of(model)) if greeks else PRICE


def checked_names(model: Process, names: Any) -> tuple[str, ...]:
    """A user's choice, without repeats."""
    known = [*greeks_of(model), *higher_greeks_of(model), *IMPLIED]
    chosen = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not chosen:
        raise InputError("names is empty: give at least one, such as ['delta'].")
    for name in chosen:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"the Greek {name!r} is unknown: {suggest(name, known)}")
    return tuple(dict.fromkeys(chosen))


def with_greeks(
    price: Callable[[Columns], Array], model: Process, options: Columns, names: Sequence[str]
) -> dict[str, Array]:
    """The exact derivatives of a formula for flat rates, in which time is minus the maturity."""
    wanted = named_greeks(model, names)
    paths = {k: tuple("maturity" if x == TIME else x for x in v) for k, v in wanted.items()}
    values = ops.derivatives(price, options, [path for path in paths.values() if path])
    return {
        name: 0.0 - values[path] if TIME in wanted[name] else values[path]
        for name, path in paths.items()
    }
