"""The early-exercise premium of a Bermudan put at strike 1, by convolution on a periodic grid.

The grid's nodes move with the drift, which a finite-variation process would not smooth. Its window
follows the mean instead, by whole cells: many small jumps can undo a very large drift. The same
grid gives the European put, so most of its error cancels in the premium.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np
import scipy

from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array

# From expiry to today: how often the longest step, a sixteenth of the maturity, is halved, and
# how many such steps there are. A Bermudan's error is largest within one step's reach of the
# boundary, and does not extrapolate there; so the steps shrink towards today.
SCHEDULE = ((2, 2), (1, 3), (0, 10), (1, 6), (2, 3), (3, 1), (4, 1), (5, 1), (6, 2))
_ESCAPE_CHANCE = 1e-6
TAPER_CELLS = 16
# A time value below this is the grid's ripple.
_NO_TIME_VALUE = 1e-7
# In ln(spot). A price that bends over less than the first is solved in proportion; the second is
# about what rounding leaves.
_USUAL_SCALE, _LEAST_SCALE = 0.01, 1e-10
# A put's horizon is cut where the chance of being in the money has fallen by e^16.
_HORIZON_FOLDS = 16


@dataclass(frozen=True)
class Put:
    """With `dual`, the put that equals a call on swapping spot with strike, and the rates."""

    levy: LevyModel
    parameters: Mapping[str, float]
    maturity: float
    rate: float
    dividend: float
    dual: bool
    # Whether a longer maturity would change nothing.
    is_perpetual: bool = False

    @classmethod
    def of(cls, levy: LevyModel, option: Mapping[str, float]) -> Self:
        """For one put or call."""
        rates = (option["rate"], option["dividend"])[:: int(option["sign"])]
        parameters = {name: option[name] for name in levy.parameters}
        return cls(levy, parameters, option["maturity"], rates[0], rates[1], option["sign"] < 0)

    def exponent(self, xi: Array) -> Array:
        if not self.dual:
            return self.levy.exponent(xi, self.parameters)
        return self.levy.exponent(-xi - 1j, self.parameters) + self.levy.drift(self.parameters)

    @functools.cached_property
    def velocity(self) -> float:
        drift = float(self.levy.drift(self.parameters))
        return self.rate - self.dividend + (-drift if self.dual else drift)

    @functools.cached_property
    def jump_mean(self) -> float:
        """E[X_1], by a complex step."""
        h = 1e-4 / max(1.0, float(np.sqrt(self.levy.variance(self.parameters))))
        return float((self.exponent(np.array(h + 0j)).imag) / h)

    @functools.cached_property
    def scale(self) -> float:
        """The least length in ln(spot) over which the price bends. A drift away from the boundary
        squeezes the time value into a layer, of the variance over twice that drift."""
        away, variance = self.velocity + self.jump_mean, self.levy.variance(self.parameters)
        layer = float(variance) / (2 * away) if away > 0 else np.inf
        return max(min(self.deviation, layer), _LEAST_SCALE)

    @property
    def fineness(self) -> float:
        """What tolerances in price are multiplied by."""
        return min(1.0, self.scale / _USUAL_SCALE)

    def shortened(self) -> Self:
        """Where the drift carries the spot out of the money for good, a shorter put is the same."""
        if self.rate < 0 or not self.velocity + self.jump_mean > 0:
            return self
        s, growth = self._log_moments(-1, 100 / self.scale)
        decay = np.max(s * self.velocity - growth, initial=0, where=np.isfinite(growth))
        if decay * self.maturity <= _HORIZON_FOLDS:
            return self
        return dataclasses.replace(self, maturity=_HORIZON_FOLDS / float(decay), is_perpetual=True)

    @property
    def deviation(self) -> float:
        return float(np.sqrt(self.levy.variance(self.parameters) * self.maturity))

    @property
    def premium_bound(self) -> float:
        interest, payout = self.rate * self.maturity, self.dividend * self.maturity
        return float(max(-np.expm1(-interest), 0) + max(np.expm1(-payout), 0))

    def _log_moments(self, side: int, most: float) -> tuple[Array, Array]:
        """Some s up to `most`, and ln E[exp(side s X_1)] at each."""
        down, up = self.levy.tail_rates(self.parameters)
        rate = ((up - 1, down + 1) if self.dual else (down, up))[side > 0]
        s = min(0.99 * rate, most) * np.geomspace(1e-3, 1, 60)
        return s, self.exponent(-1j * side * s).real

    @functools.cached_property
    def reach(self) -> tuple[float, float]:
        """How far down and up the process may get from its mean, by Chernoff's bound."""
        reaches = []
        for side in (-1, 1):
            s, growth = self._log_moments(side, 20 / self.deviation)
            growth = np.maximum(self.maturity * (growth - side * s * self.jump_mean), 0)
            bounds = (growth - np.log(_ESCAPE_CHANCE)) / s
            reaches.append(float(np.min(bounds, initial=np.inf, where=np.isfinite(bounds))))
        return reaches[0], reaches[1]


@dataclass(frozen=True)
class Window:
    """The coarsest grid, in today's ln(spot)."""

    start: float
    length: float
    points: int

    @classmethod
    def around(cls, put: Put, low: float, high: float, scale: float | None = None) -> Self:
        down, up = put.reach
        length = high - low + down + up
        cells = np.clip(length / min(0.025, 0.7 * (scale or put.scale)), 128, 2**13)
        margin = TAPER_CELLS * length / cells
        points = scipy.fft.next_fast_len(int(cells) + TAPER_CELLS, real=True)
        return cls(low - down - margin, length + margin, points)


def stepped_back(
    put: Put,
    window: Window,
    points: int,
    steps: Sequence[tuple[float, int]],
    legs: Array | None = None,
) -> tuple[Array, Array, Array]:
    """Today's values on the grid: of holding on, of exercising, and of the European put.

    `steps` are the times between exercise dates, from expiry back, each with its count. `legs`
    has factors on the strike and on the spot, for each date from expiry back.
    """
    spacing = window.length / points
    offsets = spacing * np.arange(points)
    # The payoff fades at the low end, where the periodic grid joins the high end.
    taper = scipy.special.ndtr(offsets / (window.length / window.points) - TAPER_CELLS / 2)
    spots = taper * np.exp(np.minimum(window.start + offsets, 600))
    frequencies = 2 * np.pi * scipy.fft.rfftfreq(points, spacing)
    generator, remaining = put.exponent(frequencies) - put.rate, put.maturity

    def cells_ahead() -> int:
        return round(put.jump_mean * remaining / spacing)

    def payoff() -> Array:
        growth = np.exp(put.velocity * remaining + cells_ahead() * spacing)
        if legs is None:
            return taper - growth * spots
        on_strike, on_spot = legs[round((len(legs) - 1) * (1 - remaining / put.maturity))]
        return on_strike * taper - on_spot * growth * spots

    @functools.cache
    def transition(step: float, cells: int) -> Array:
        # The offset keeps products clear of subnormal numbers, which are slow.
        return np.exp(step * generator - 1j * cells * spacing * frequencies) + 1e-30

    held, ahead = np.maximum(payoff(), 0), cells_ahead()
    european = scipy.fft.irfft(scipy.fft.rfft(held) * transition(remaining, ahead), points)
    for step, count in steps:
        for _ in range(count):
            spectrum = scipy.fft.rfft(np.maximum(held, payoff(), out=held), overwrite_x=True)
            remaining -= step
            spectrum *= transition(step, ahead - (ahead := cells_ahead()))
            held = scipy.fft.irfft(spectrum, points, overwrite_x=True)
    return held, payoff(), european


@dataclass(frozen=True)
class Premium:
    """On the grid today: American less European, and payoff less European."""

    start: float
    spacing: float
    premium: Array
    gain: Array
    ripple: float
    scale: float

    @classmethod
    def solve(cls, put: Put, window: Window, level: int, grid: int | None = None) -> Self:
        """Each level has twice the exercise dates of the one before; and up to the level `grid`,
        twice the points."""
        points = window.points << (level if grid is None else min(level, grid))
        longest = put.maturity / (16 << level)
        steps = [(longest / 2**halvings, count << level) for halvings, count in SCHEDULE]
        held, payoff, european = stepped_back(put, window, points, steps)
        ripple, spacing = _NO_TIME_VALUE * put.fineness, window.length / points
        premium = np.maximum(held, payoff) - european
        return cls(window.start, spacing, premium, payoff - european, ripple, put.scale)

    def gain_at(self, x: Array) -> Array:
        place = (x - self.start) / self.spacing
        return _parabola(self.gain, np.clip(place.astype(int), 0, len(self.gain) - 5), place)

    def __call__(self, x: Array) -> Array:
        """Parabolas through nodes above x, so that none spans a kink at the boundary."""
        place = (x - self.start) / self.spacing
        cell = np.clip(place.astype(int), 0, len(self.gain) - 5)
        here, above = (self.premium[node] <= self.gain[node] for node in (cell, cell + 1))
        held, gain = _parabola(self.premium, cell + here, place), self.gain_at(x)
        return np.where(here & above, gain, np.maximum(held, gain))

    def time_value(self, x: Array) -> Array:
        return self(x) - self.gain_at(x)

    def is_exercised(self, x: Array) -> Array:
        return (x < 0) & (self.time_value(x) < self.ripple)

    def boundary(self, low: float, high: float) -> float | None:
        """The highest ln(spot) in the range at which to exercise."""
        x = self.start + self.spacing * np.arange(len(self.gain))
        exercised = x[(self.premium <= self.gain) & (low <= x) & (x <= min(high, 0))]
        return min(exercised[-1] + 0.5 * self.spacing, 0) if exercised.size else None


def _parabola(values: Array, first: Array, place: Array) -> Array:
    a, b, c, t = values[first], values[first + 1], values[first + 2], place - first
    return a + t * (b - a + 0.5 * (t - 1) * (a - 2 * b + c))
