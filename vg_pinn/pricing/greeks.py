"""The Greeks by name. Each is a derivative of the price, so a new one is a line here."""

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, NamedTuple

from vg_pinn.errors import InputError, suggest
from vg_pinn.models import Process
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns, Path

PRICE = ("price",)
# Black-Scholes's own Greeks, at the volatility that gives the model's price.
IMPLIED = {"bs_delta": "delta", "bs_vega": "d_sigma"}


class Greek(NamedTuple):
    path: Path
    # Calendar time runs against the maturity.
    in_calendar_time: bool = False


def greeks_of(process: Process) -> dict[str, Greek]:
    return {
        "price": Greek(()),
        "delta": Greek(("spot",)),
        "gamma": Greek(("spot", "spot")),
        "theta_time": Greek(("maturity",), in_calendar_time=True),
        "rho": Greek(("rate",)),
        "d_dividend": Greek(("dividend",)),
    } | {f"d_{name}": Greek((name,)) for name in process.parameters}


def higher_greeks_of(process: Process) -> dict[str, Greek]:
    """Those that are computed only by name."""
    pairs = itertools.product(("spot", *process.parameters), repeat=2)
    return {
        "charm": Greek(("spot", "maturity"), in_calendar_time=True),
        "speed": Greek(("spot", "spot", "spot")),
    } | {f"d2_{a}_{b}": Greek((a, b)) for a, b in pairs}


def output_names(process: Process, greeks: bool) -> tuple[str, ...]:
    return tuple(greeks_of(process)) if greeks else PRICE


def checked_names(process: Process, names: Any) -> tuple[str, ...]:
    """A user's choice, without repeats."""
    known = [*greeks_of(process), *higher_greeks_of(process), *IMPLIED]
    chosen = [names] if isinstance(names, str) or not isinstance(names, Iterable) else list(names)
    if not chosen:
        raise InputError("names is empty: give at least one, such as ['delta'].")
    for name in chosen:
        if not isinstance(name, str) or name not in known:
            raise InputError(f"the Greek {name!r} is unknown: {suggest(name, known)}")
    return tuple(dict.fromkeys(chosen))


def with_greeks(
    price: Callable[[Columns], Array], process: Process, options: Columns, names: Sequence[str]
) -> dict[str, Array]:
    known = greeks_of(process) | higher_greeks_of(process)
    wanted = {name: known[name] for name in names}
    values = ops.derivatives(
        price, options, [greek.path for greek in wanted.values() if greek.path]
    )
    return {
        name: 0.0 - values[greek.path] if greek.in_calendar_time else values[greek.path]
        for name, greek in wanted.items()
    }
