"""A payoff that is known only by its values, as polynomials between its kinks and jumps.

From the lowest spot upwards, each piece is the longest, up to a doubling of the spot, on which a
Chebyshev series meets the payoff to rounding. Bisection finds its end. So a kink or a jump ends a
piece, and where the payoff is linear the series has two terms.

Source: the splitting of Pachón, Platte and Trefethen, "Piecewise-smooth chebfuns" (2010), with
bisection in the place of their edge detector.
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.polynomial import chebyshev

from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import Floats, Indices, Mask

# The pieces reach so many doublings of the spot each way from the strike.
REACH = 30
_DEGREE, _MOST_PIECES = 18, 260
_NODES = np.concatenate([chebyshev.chebpts2(_DEGREE + 1), chebyshev.chebpts1(2 * _DEGREE)])
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES[: _DEGREE + 1], _DEGREE))
# Pieces are also checked on an even grid, so that a narrow feature is not missed.
_CHECKS_A_DOUBLING = 4096
# A piece is fitted from this share above its start, which leaves out the value at a jump itself.
_GAP = 1e-10
# As shares of the payoff's size: a series's error, and a jump or a kink that is only that error.
_TOLERANCE, _LEAST_JUMP, _LEAST_KINK = 1e-12, 1e-10, 1e-9
# So many of the steepest slopes on that grid may be jumps.
_MOST_JUMPS_NEAR = 32
_ROUNDING = 8 * np.finfo(float).eps


@dataclass(frozen=True)
class Pieces:
    """Piece i runs from `edges[i]` to `edges[i + 1]`. `size` is the payoff's near the strike, and
    `noise` the rounding error of its formula, for each unit of the spot."""

    edges: Floats
    series: Floats
    size: float
    noise: float

    @classmethod
    def of(cls, payoff: Callable[[Floats], Floats], strike: float) -> Self:
        """Raises `InputError` if it is not finite, or is too rough."""
        fitter = _Fitter(payoff, strike)
        edges = [strike * 2.0**-REACH]
        series: list[Floats] = []
        while edges[-1] < strike * 2.0**REACH:
            end, found = fitter.longest(edges[-1] * (1 + _GAP))
            if found is None or len(series) == _MOST_PIECES:
                raise InputError(
                    f"is too rough near spot={edges[-1]:.6g}, at strike={strike:g}: it may have "
                    f"about {_MOST_PIECES - 2 * REACH} kinks and jumps, and be smooth between them"
                )
            edges.append(end)
            series.append(found)
        return cls(np.array(edges), np.array(series), fitter.size, fitter.noise)

    @property
    def is_curved(self) -> Mask:
        return np.asarray(self.series[:, 2:].any(axis=1))

    def piece_of(self, spots: Floats) -> Indices:
        """A spot on an edge belongs to the piece above."""
        return np.clip(np.searchsorted(self.edges, spots, "right") - 1, 0, len(self.series) - 1)

    def at(self, spots: Floats, order: int = 0, piece: Indices | None = None) -> Floats:
        """The payoff, or that derivative of it."""
        piece = self.piece_of(spots) if piece is None else piece
        start, end = self.edges[piece] * (1 + _GAP), self.edges[piece + 1]
        series = np.moveaxis(chebyshev.chebder(self.series, order, axis=1)[piece], -1, 0)
        values = chebyshev.chebval((2 * spots - start - end) / (end - start), series, tensor=False)
        return values * (2 / (end - start)) ** order

    @functools.cached_property
    def breaks(self) -> tuple[tuple[Floats, Floats], ...]:
        """The spots at which it jumps, and by how much; then the same for its slope."""
        spots, below = self.edges[1:-1], np.arange(len(self.series) - 1)
        sizes = np.abs(self.series).sum(axis=1)
        size, found = self.size + np.maximum(sizes[1:], sizes[:-1]), []
        for order, least in enumerate((_LEAST_JUMP, _LEAST_KINK)):
            steps = self.at(spots, order, below + 1) - self.at(spots, order, below)
            is_real = np.abs(steps) * spots**order > least * size + 100 * self.noise * spots
            found.append((spots[is_real], steps[is_real]))
        return tuple(found)


class _Fitter:
    def __init__(self, payoff: Callable[[Floats], Floats], strike: float) -> None:
        count = REACH * _CHECKS_A_DOUBLING
        doublings = np.arange(-count, count + 1) / _CHECKS_A_DOUBLING
        self.payoff, self.strike, self.spots = payoff, strike, strike * np.exp2(doublings)
        self.values = self._values(self.spots)
        # Within a doubling of the strike, or of the nearest spot at which anything is paid.
        near = np.abs(doublings) <= 1 + np.abs(doublings[self.values != 0]).min(initial=REACH)
        self.size = float(np.abs(self.values[near]).max() or 1.0)
        # Legs that cancel, as a spread's do, leave rounding errors that grow with the spot.
        slopes = np.abs(np.diff(self.values[near])) / np.diff(self.spots[near])
        self.noise = _ROUNDING * max(self.size / strike, float(np.sort(slopes)[-_MOST_JUMPS_NEAR]))

    def longest(self, start: float) -> tuple[float, Floats | None]:
        good, bad = start, 2 * start
        if (best := self._series(start, bad)) is not None:
            return bad, best
        while good < (middle := (good + bad) / 2) < bad:
            if (series := self._series(start, middle)) is None:
                bad = middle
            else:
                good, best = middle, series
        return good, best

    def _series(self, start: float, end: float) -> Floats | None:
        spots = np.clip(start + (end - start) * (_NODES + 1) / 2, start, end)
        values = self._values(spots)
        slope = np.median(np.abs(np.diff(values[_DEGREE + 1 :]))) * 2 * _DEGREE / (end - start)
        tolerance = _TOLERANCE * max(self.size, np.abs(values).max())
        tolerance += end * (self.noise + _ROUNDING * slope)
        series = _TO_SERIES @ values[: _DEGREE + 1]
        terms = 1 + np.flatnonzero(np.abs(series) > tolerance / 4).max(initial=0)
        if terms >= _DEGREE:
            return None
        series[terms:] = 0
        checked = slice(*np.searchsorted(self.spots, (start, end)))
        for own, true in ((spots, values), (self.spots[checked], self.values[checked])):
            fitted = chebyshev.chebval((2 * own - start - end) / (end - start), series[:terms])
            if np.any(np.abs(fitted - true) > tolerance):
                return None
        return series

    def _values(self, spots: Floats) -> Floats:
        values = self.payoff(spots)
        if not np.isfinite(values).all():
            spot = spots[np.argmin(np.isfinite(values))]
            raise InputError(
                f"is not finite at spot={spot:.6g}, strike={self.strike:g}: give it a value at "
                "every spot above 0, or cap it"
            )
        return values
