"""What a caller asks of the router."""

import numbers
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from vg_pinn.errors import InputError, suggest
from vg_pinn.methods.base import Accuracy, Names
from vg_pinn.methods.greeks import PRICE
from vg_pinn.methods.neural.method import Limits

METHODS = ("auto", "network", "reference")
# Rounding leaves the classical pricers no more digits than this.
_LEAST_TOLERANCE = 1e-12
# More is probably a percentage, or an error in price units.
_MOST_TOLERANCE = 0.1


@dataclass(frozen=True)
class Request:
    """`names` are the price, first, then any Greeks, and ERROR if it is wanted. The next three are
    as in `Pricer.price`."""

    names: Names = PRICE
    method: str = "auto"
    rtol: float | None = None
    tolerance: float | None = None
    # Whether to find why each row left the network.
    explain: bool = False
    # Whether a failure makes the other rows' prices useless, so that they need not be found.
    all_or_nothing: bool = False
    # Whether a Greek in the spot holds still what today's spot has fixed, as a scenario does.
    settle: bool = False
    # On the network's error.
    limits: Limits = field(init=False)

    def __post_init__(self) -> None:
        limits = Limits.of(self.method == "auto", self.rtol, self.tolerance)
        object.__setattr__(self, "limits", limits)

    @property
    def accuracy(self) -> Accuracy:
        return Accuracy(self.tolerance)


def checked_method(method: Any) -> str:
    if not isinstance(method, str) or method not in METHODS:
        raise InputError(f"method={method!r} is unknown: {suggest(method, METHODS)}")
    return method


def checked_rtol(rtol: Any, name: str = "rtol") -> float | None:
    if rtol is not None and not (_is_number(rtol) and 0 <= rtol < np.inf):
        raise InputError(f"{name} is {rtol!r}: give one number, 0 or more, such as 0.01 for 1%.")
    return None if rtol is None else float(rtol)


def checked_tolerance(tolerance: Any, name: str = "tolerance") -> float | None:
    if tolerance is not None and not (
        _is_number(tolerance) and _LEAST_TOLERANCE <= tolerance <= _MOST_TOLERANCE
    ):
        raise InputError(
            f"{name} is {tolerance!r}: give one share of the strike, from {_LEAST_TOLERANCE:g} to "
            f"{_MOST_TOLERANCE:g}, such as 1e-5."
        )
    return None if tolerance is None else float(tolerance)


def _is_number(value: Any) -> bool:
    return isinstance(value, numbers.Real) and not isinstance(value, bool)
