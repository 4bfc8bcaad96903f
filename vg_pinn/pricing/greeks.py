"""The Greeks by name. Each is a derivative of the price, so a new one is a line here."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

from vg_pinn.models import LevyModel
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns, Path

PRICE = ("price",)


class Greek(NamedTuple):
    path: Path
    # Calendar time runs against the maturity.
    in_calendar_time: bool = False


def greeks_of(levy: LevyModel) -> dict[str, Greek]:
    return {
        "price": Greek(()),
        "delta": Greek(("spot",)),
        "gamma": Greek(("spot", "spot")),
        "theta_time": Greek(("maturity",), in_calendar_time=True),
        "rho": Greek(("rate",)),
        "d_dividend": Greek(("dividend",)),
    } | {f"d_{name}": Greek((name,)) for name in levy.parameters}


def output_names(levy: LevyModel, greeks: bool) -> tuple[str, ...]:
    return tuple(greeks_of(levy)) if greeks else PRICE


def with_greeks(
    price: Callable[[Columns], Array], levy: LevyModel, options: Columns, names: Sequence[str]
) -> dict[str, Array]:
    known = greeks_of(levy)
    wanted = {name: known[name] for name in names}
    values = ops.derivatives(
        price, options, [greek.path for greek in wanted.values() if greek.path]
    )
    return {
        name: 0.0 - values[greek.path] if greek.in_calendar_time else values[greek.path]
        for name, greek in wanted.items()
    }
