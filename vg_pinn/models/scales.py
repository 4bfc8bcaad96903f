"""Where in x = ln(forward / strike) an option's price has its curvature, and over what lengths.

Samplers and error searches place their points by these rough lengths. No price depends on them.
"""

from typing import NamedTuple

import numpy as np

from vg_pinn.models.process import Process
from vg_pinn.numerics.columns import FloatColumns, Floats

# Residuals reach a price with a weight below e^-|x|, however wide the distribution is.
_WIDEST = 1.6


class PriceScales(NamedTuple):
    """`kink` is where the paths that hardly move carry the payoff's kink. `middle` is the centre
    of the curved part, which reaches about the lengths `above` and `below` from there."""

    kink: Floats
    middle: Floats
    above: Floats
    below: Floats

    @classmethod
    def of(cls, process: Process, p: FloatColumns, tau: Floats) -> "PriceScales":
        reach, deviation = process.tail_lengths(tau, p), np.sqrt(process.total_variance(tau, p))
        kink = process.kink(tau, p)
        # The middle leaves the kink for the forward as jumps add up.
        middle = kink * np.exp(-deviation / (np.maximum(*reach) + 1e-9))
        # Jumps reach a tail length however short the maturity; and a component wide enough for the
        # longer tail can spill over the shorter.
        sides = (np.maximum(side, 0.6 * np.maximum(*reach)) for side in reach)
        return cls(kink, middle, *(capped(1.45 * np.hypot(deviation, side)) for side in sides))

    def offset(self, lengths: Floats) -> Floats:
        """The distance in x of so many lengths: `above` if positive, else `below`."""
        return lengths * np.where(lengths > 0, self.above, self.below)


def capped(length: Floats) -> Floats:
    """The length, bent smoothly to stay under the widest that is worth sampling."""
    return length / np.hypot(1, length / _WIDEST)
