"""Where in x = ln(forward / strike) a model's price curves."""

from typing import NamedTuple

import numpy as np

from vg_pinn.models.process import Process
from vg_pinn.numerics.ops import Array, Columns

# Residuals reach a price with a weight below e^-|x|, however wide the distribution is.
_WIDEST = 1.6


class Landscape(NamedTuple):
    """Where in x the price curves: its kink, its middle, and how far above and below that."""

    kink: Array
    middle: Array
    above: Array
    below: Array

    @classmethod
    def of(cls, process: Process, p: Columns, tau: Array) -> "Landscape":
        reach, deviation = process.tail_lengths(tau, p), np.sqrt(process.total_variance(tau, p))
        kink = process.kink(tau, p)
        # The middle leaves the kink for the forward as jumps add up.
        middle = kink * np.exp(-deviation / (np.maximum(*reach) + 1e-9))
        # Jumps reach a tail length however short the maturity; and a component wide enough for the
        # longer tail can spill over the shorter.
        sides = (np.maximum(side, 0.6 * np.maximum(*reach)) for side in reach)
        return cls(kink, middle, *(capped(1.45 * np.hypot(deviation, side)) for side in sides))

    def offset(self, lengths: Array) -> Array:
        return lengths * np.where(lengths > 0, self.above, self.below)


def capped(length: Array) -> Array:
    return length / np.hypot(1, length / _WIDEST)
