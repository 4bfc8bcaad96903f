"""European payoffs that a user writes as a function of the spot and the strike."""

import functools
import zlib
from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType
from typing import TypeAlias

import numpy as np

from vg_pinn.contracts.base import Contract
from vg_pinn.contracts.pieces import Pieces
from vg_pinn.errors import InputError
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.support.plugins import PLUGINS, import_plugins

CUSTOM = "custom"
PayoffFunction: TypeAlias = Callable[[Array, Array, ModuleType], Array]
# Above those of all the built-in payoffs.
_FIRST_CODE = 1000
# Stored runs hold a payoff's values at these spots and strikes. None is a round share of another.
_SPOT_SHARES = np.exp(np.concatenate([np.linspace(-9, 9, 200), np.linspace(-1, 1, 1800)]))
_SAMPLE_STRIKE = 200.0
_TRIAL_STRIKES = np.exp2(np.arange(-20, 31, 5))


@dataclass(frozen=True)
class CustomPayoff:
    name: str
    function: PayoffFunction

    def values(self, spot: Floats, strike: Column) -> Floats:
        # The function gets arrays of its own, which it may change.
        spot, strike = (np.array(own, float) for own in np.broadcast_arrays(spot, strike))
        with np.errstate(all="ignore"):
            return np.zeros(spot.shape) + self.function(spot, strike, ops)

    @functools.cached_property
    def sample(self) -> Floats:
        """By which it is known from another function of the same name."""
        return self.values(_SAMPLE_STRIKE * _SPOT_SHARES, _SAMPLE_STRIKE)

    @functools.cached_property
    def code(self) -> float:
        """The same in every process. It changes with the function, so that a network that was
        trained for the old one leaves its rows."""
        content = self.name.encode() + np.arcsinh(self.sample).astype("<f4").tobytes()
        return float(_FIRST_CODE + zlib.crc32(content))

    @functools.cached_property
    def degree(self) -> float | None:
        """The d for which payoff(c spot, c strike) = c^d payoff(spot, strike), if there is one."""
        # Dense enough to meet a narrow feature at any fixed level, from one of the strikes.
        shares = np.concatenate([_SPOT_SHARES, np.exp2(np.linspace(-2.6, 2.6, 20_000))])
        base = self.values(shares, 1.0)
        size, noise = np.abs(base).max(), 1e-12 * np.abs(base[len(_SPOT_SHARES) :]).max()
        with np.errstate(all="ignore"):
            degree = round(np.log2(np.abs(self.values(2 * shares, 2.0)).max() / size), 12)
            for strike in _TRIAL_STRIKES:
                scaled = self.values(strike * shares, strike) / strike**degree
                if not np.allclose(scaled, base, rtol=1e-10, atol=noise):
                    return None
        return float(degree) if np.isfinite(degree) else None

    def pieces(self, strike: float) -> Pieces:
        if isinstance(found := _pieces(self, strike), str):
            raise InputError(f"payoff {self.name!r} {found}")
        return found


@functools.lru_cache(maxsize=4096)
def _pieces(payoff: CustomPayoff, strike: float) -> Pieces | str:
    """A refusal is kept too, as it takes the longest to reach."""
    try:
        return Pieces.of(lambda spots: payoff.values(spots, strike), strike)
    except InputError as error:
        return str(error)


# By code. `registry` fills it.
CUSTOM_PAYOFFS: dict[float, CustomPayoff] = {}


def payoff_of(code: float) -> CustomPayoff:
    if code not in CUSTOM_PAYOFFS:
        # The rows may have been read in another process.
        import_plugins()
    if code not in CUSTOM_PAYOFFS:
        raise InputError(f"this process lacks a payoff of your own: name its module in {PLUGINS}.")
    return CUSTOM_PAYOFFS[code]


class Custom(Contract):
    """Pays what a function given to `register_payoff` says, at expiry."""

    name, title = CUSTOM, "a payoff of your own"
    is_owed_either_way = True

    def claims(self, terms: FloatColumns) -> Mask:
        return terms["payoff"] >= _FIRST_CODE

    def payoff(self, terms: Columns) -> Array:
        codes, spot, strike = np.broadcast_arrays(*(terms[k] for k in ("payoff", "spot", "strike")))
        paid = np.empty(codes.shape)
        for code in np.unique(codes):
            rows = codes == code
            paid[rows] = payoff_of(code).values(spot[rows], strike[rows])
        return paid

    def time_value(self, terms: Columns, price: Array) -> Array:
        return abs(price)
