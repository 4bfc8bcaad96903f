"""The paper's network, for a payoff f that a user wrote.

    f(spot) = cash + shares spot + scale g(spot),    at strike 200

If f is linear at high spots, `cash` and `shares` are that line, whose price is known: it is what
put-call parity does for a call. The network learns the price of g, which `scale` makes about as
large as the put.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np

from vg_pinn.contracts.custom import CustomPayoff
from vg_pinn.networks.base import Weights
from vg_pinn.networks.mlp import ScaledMLP
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.runs.paper import BOUNDARY_SPOTS, STRIKE, TRAINING_SPOTS


@dataclass(frozen=True)
class Target:
    """`breaks` are the spots between the boundaries at which f has a kink or a jump."""

    payoff: CustomPayoff
    cash: float
    shares: float
    scale: float
    breaks: tuple[float, ...]

    @classmethod
    def of(cls, payoff: CustomPayoff) -> Self:
        """Stored weights depend on how this chooses."""
        pieces, (low, high) = payoff.pieces(STRIKE), BOUNDARY_SPOTS
        cash, shares, end = 0.0, 0.0, np.array([high])
        if not pieces.is_curved[pieces.piece_of(end)].any():
            shares = pieces.at(end, 1).item()
            cash = pieces.at(end).item() - shares * high
        spots = np.geomspace(*TRAINING_SPOTS, 2000)
        size = np.abs(payoff.values(spots, STRIKE) - cash - shares * spots).max()
        breaks = np.concatenate([places for places, _ in pieces.breaks])
        breaks = np.unique(breaks[(low < breaks) & (breaks < high)].round(4))
        scale = max(size, 1e-6 * pieces.size) / STRIKE
        return cls(payoff, cash, shares, float(scale), tuple(breaks.tolist()))

    def values(self, spots: Floats) -> Floats:
        """Of g."""
        return (self.payoff.values(spots, STRIKE) - self.cash - self.shares * spots) / self.scale

    def price(self, learnt: Array, spot: Array, options: Columns) -> Array:
        """That of f, from that of g."""
        bond, stock = (ops.exp(-options[name] * options["tau"]) for name in ("rate", "dividend"))
        return self.cash * bond + self.shares * spot * stock + self.scale * learnt


@dataclass(frozen=True, kw_only=True)
class PayoffMLP(ScaledMLP):
    target: Target

    def unit_price(self, weights: Weights, options: Columns) -> Array:
        """The price at strike 200, over 200."""
        x = options["log_moneyness"] + math.log(STRIKE)
        learnt = self.surface(weights, options, {})(options["tau"])(x)
        return self.target.price(learnt, ops.exp(x), options) / STRIKE
