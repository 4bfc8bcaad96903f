"""The quantiles of any Lévy increment Y, by inverting its characteristic function.

The Fourier pricer gives the distribution function F at a point, as the price of a digital. The
quantile is tabulated against the normal score z = Phi^-1(F(y)), in which it is nearly straight, and
is interpolated by monotone cubics (Fritsch and Butland 1984). So y(z) at a standard normal z is a
draw of Y. A cell of the table is halved for as long as the error at its middle matters: this copes
with the singular peak of a short step, and with an atom.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy

from vg_pinn.errors import InputError
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.methods.paths.intervals import Law, tail_reach
from vg_pinn.numerics.columns import Floats

# A cell may add this much to E|table - truth|, as a share of Y's deviation: for `simulate`, and for
# a price whose control variate shares the table's error.
EXACT, ROUGH = 1e-10, 1e-6
# The table leaves out this probability on each side, and any move by more than e^_FURTHEST.
_TAIL, _FURTHEST = 1e-12, 200.0
_FIRST_POINTS, _MOST_ROUNDS = 96, 40
# How near the first points come to the peak, in deviations.
_NEAREST = 1e-9
# The most probability between two points, where the integrals between them failed.
_MOST_UNKNOWN = 1e-3


@functools.lru_cache(maxsize=1024)
def quantiles(law: Law, time: float, tolerance: float) -> Callable[[Floats], Floats]:
    """The increment over that time, as a function of its normal score."""
    deviation, peak = np.sqrt(law.variance * time), law.drift * time
    if not law.model.has_jumps:
        return lambda scores: peak + deviation * scores
    low = -min(tail_reach([(law, time)], -1, _TAIL), _FURTHEST)
    high = min(tail_reach([(law, time)], 1, _TAIL, tilt=-1), _FURTHEST)
    scale = _NEAREST * deviation
    first, last = np.arcsinh((np.array([low, high]) - peak) / scale)
    ladder = np.linspace(first, last, _FIRST_POINTS)
    bulk = np.clip(deviation * (np.linspace(-6, 6, 25) - deviation / 2), low, high)
    new = np.union1d(peak + scale * np.sinh(ladder), bulk)
    points, scores = _merged(np.empty(0), np.empty(0), new, _scores(law, time, new))
    cells = np.arange(len(points) - 1)
    with np.errstate(all="ignore"):
        for _ in range(_MOST_ROUNDS):
            new = (points[cells] + points[cells + 1]) / 2
            found = _scores(law, time, new)
            chances = np.diff(scipy.special.ndtr(scores))[cells]
            if (chances[np.isnan(found)] > _MOST_UNKNOWN).any():
                raise _no_table(law, time)
            # A rise counts by what it does to the spot.
            errors = np.abs(_interpolant(scores, points)(found) - new) * np.exp(np.maximum(new, 0))
            rough = new[errors * chances > tolerance * deviation]
            points, scores = _merged(points, scores, new, found)
            places = np.searchsorted(points, rough).clip(1, len(points) - 2)
            if not (cells := np.union1d(places - 1, places)).size:
                return _interpolant(scores, points)
    raise _no_table(law, time)


def _scores(law: Law, time: float, points: Floats) -> Floats:
    """Each from the nearer tail, which keeps its digits. NaN where the integral fails."""
    sign = np.where(points <= 0, 1.0, -1.0)
    row = {**law.p, "spot": 1.0, "maturity": time, "rate": 0.0, "dividend": 0.0}
    columns = {name: np.full(len(points), value) for name, value in row.items()}
    strike = np.exp(points)
    option = european_values(law.model, columns | {"strike": strike, "sign": sign}, in_spot=1)
    digital = sign * (option["price"] - option["delta"]) / strike
    return sign * scipy.special.ndtri(np.clip(digital, 1e-300, 1 - 1e-16))


def _merged(points: Floats, scores: Floats, new: Floats, found: Floats) -> tuple[Floats, Floats]:
    known = np.isfinite(found)
    points, first = np.unique(np.append(points, new[known]), return_index=True)
    return points, np.maximum.accumulate(np.append(scores, found[known])[first])


def _interpolant(scores: Floats, points: Floats) -> Callable[[Floats], Floats]:
    # Across a gap in the law, the scores would be equal.
    rising = scores + 1e-13 * np.arange(len(scores))
    cubics = scipy.interpolate.PchipInterpolator(rising, points)
    return lambda scores: cubics(np.clip(scores, rising[0], rising[-1]))


def _no_table(law: Law, time: float) -> InputError:
    return InputError(
        f"the characteristic function of {law.model.name} over {time:.3g} years cannot be "
        "inverted at these parameters, so it cannot be simulated: check their units, and the "
        "model's `exponent` and `tail_rates`."
    )
