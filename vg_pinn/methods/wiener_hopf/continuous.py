"""A period in which the barrier is always watched, by Wiener and Hopf's factorisation.

The value solves V' = G V + income on y > 0, with V = 0 beyond, where the generator G multiplies a
transform. In the Laplace transform in time, at the rate q, the symbol q - G is split into a factor
S+ that moves nothing from y > 0 to y < 0, and a factor S- that moves nothing the other way. Then

    V(q) = P(source / S-) / S+,    S+ = exp(P ln(q - G)),    source = V(0) + income / q

where P cuts a function off at y = 0. The symbol grows like a power of xi, whose logarithm an FFT
resolves badly, so that power is split by hand. Euler's summation inverts the Laplace transform, and
each of its terms has a vector lane.

Sources: Boyarchenko and Levendorskii (2002); Abate and Whitt (1995) for the inversion.
"""

import functools
from collections.abc import Callable

import numpy as np
import scipy

from vg_pinn.methods.lanes.fft import Complex
from vg_pinn.methods.lanes.routine import BackEnd, routine
from vg_pinn.methods.wiener_hopf.half_line import (
    half_angles,
    keep_living_part,
    projection_arguments,
)
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Complexes, Floats, Indices
from vg_pinn.numerics.ops import Array

# The most that the phase may move from one point to the next, as a share of a peak's width.
_PEAK_SHARE = 0.35
_LEAST_TERMS, _LONG_SUM = 16, 48
# As shares of the number of terms. At each end, the taper is within 1e-12 of 1 or of 0.
_TAPER_CENTRE, _TAPER_WIDTH = 0.52, 0.09


def watched_always(
    generator: Complexes,
    time: Floats,
    start: Complexes,
    income: Complexes,
    terms: int,
    folds: float,
) -> tuple[Complexes, Complexes]:
    """By problem and point: V after that time; and what would multiply it with no barrier.

    `terms`, a multiple of 8, is the most to use. Enough of them leave an error of e^-folds.
    """
    own, (problems, points) = routine(_periods), generator.shape
    abscissa = np.maximum(generator.real.max(axis=1), 0) * time + 0.5 * folds
    # The symbol is like (a + i xi)^living (a - i xi)^dead, as its last two points show. Its
    # phase is taken on to the end of the circle, where any error left would be a step.
    angles = half_angles(points)
    before, last = np.log((abscissa / time)[:, None] - generator[:, -2:]).T
    counts = np.minimum(
        _resolved_terms(generator[:, points // 2 :] * time[:, None], abscissa), terms
    )
    sizes, which = np.unique(counts, return_inverse=True)
    barred, free = np.zeros((2, problems, points), complex)
    own(
        generator=generator.view(float).ravel(),
        start=start.view(float).ravel(),
        income=income.view(float).ravel(),
        time=np.ascontiguousarray(time),
        abscissa=abscissa,
        scale=0.5 * np.exp(abscissa) / time,
        power_sum=(last - before).real / np.log(np.tan(angles[-1]) / np.tan(angles[-2])),
        power_gap=(3 * last - before).imag / np.pi,
        problems=problems,
        log_linear=(1j * angles - np.log(np.cos(angles))).view(float),
        weights=np.concatenate([_euler_weights(size) for size in sizes.tolist()]),
        first_weight=(np.cumsum(sizes) - sizes)[which],
        terms=counts,
        barred=barred.view(float).ravel(),
        free=free.view(float).ravel(),
        **{name: own.empty(points, 2) for name in ("factor", "work")},
        **projection_arguments(own, points),
    )
    return barred, free


def _resolved_terms(upper: Complexes, abscissa: Floats) -> Indices:
    """How many terms the grid can take, given the generator times the time at xi > 0.

    Where paths drift between jumps, term k has a sharp peak at the frequency whose phase is pi k.
    The grid's points spread out with the frequency, and a peak that falls between two is noise.
    """
    is_coarse = np.abs(np.diff(upper.imag)) > _PEAK_SHARE * (abscissa[:, None] - upper.real[:, 1:])
    phase = np.min(np.abs(upper.imag[:, 1:]), axis=1, where=is_coarse, initial=1e9)
    return np.maximum(8 * (phase / (8 * np.pi)).astype(np.int64), _LEAST_TERMS)


@functools.cache
def _euler_weights(terms: int) -> Floats:
    """An alternating sum, whose second half is averaged with binomial weights. A long one takes a
    wider taper, which rings far less beside the time at which the drift reaches the barrier."""
    k, half = np.arange(terms), terms // 2
    taper = np.where(k < half, 1, scipy.special.bdtrc(k - half, half, 0.5))
    if terms >= _LONG_SUM:
        taper = 0.5 * scipy.special.erfc((k / terms - _TAPER_CENTRE) / _TAPER_WIDTH)
    return (-1.0) ** k * taper * np.where(k == 0, 0.5, 1)


def _periods(m: BackEnd, **given: Array) -> None:
    for problem in m.loop(0, given["problems"]):
        first_item = 2 * given["points"] * problem
        own = {k: given[k][first_item:] for k in ("generator", "start", "income", "barred", "free")}
        own |= {k: given[k][problem] for k in ("time", "abscissa", "power_sum", "power_gap")}
        own["weights"] = given["weights"][given["first_weight"][problem] :]
        for first in m.loop(0, given["terms"][problem], m.lanes):
            _add_terms(m, given | own, first + m.lane_numbers())
        # The terms with conjugate rates were left out. They make the function real.
        for j in m.each(0, given["points"] >> 1):
            mirrored = given["points"] - 1 - j
            for sums in (own["barred"], own["free"]):
                whole = Complex.at(sums, j) + Complex.at(sums, mirrored).conjugate()
                whole = _times(whole, given["scale"][problem])
                whole.store(sums, j)
                whole.conjugate().store(sums, mirrored)


def _add_terms(m: BackEnd, c: dict[str, Array], k: Array) -> None:
    """Adds to `barred` and `free` the terms of the inversion that the lanes have."""
    points, work, factor = c["points"], c["work"], c["factor"]
    rate = Complex(c["abscissa"] / c["time"], np.pi * m.double(k) / c["time"])
    weight, per_rate = c["weights"][k], _reciprocal(rate)
    for j in m.each(0, points):
        linear = Complex.at(c["log_linear"], j)
        power = Complex(c["power_sum"] * linear.re, c["power_gap"] * linear.im)
        (_apply(m, ops.log, rate - Complex.at(c["generator"], j)) - power).store(work, j)
    m.call(keep_living_part, work, points, c["table"], c["kept"])
    living_power = 0.5 * (c["power_sum"] + c["power_gap"])
    for j in m.each(0, points):
        log_living = Complex.at(work, j) + _times(Complex.at(c["log_linear"], j), living_power)
        _apply(m, ops.exp, log_living).store(factor, j)
    for j in m.each(0, points):
        inverse = _times(_reciprocal(rate - Complex.at(c["generator"], j)), weight)
        source = Complex.at(c["start"], j) + Complex.at(c["income"], j) * per_rate
        (source * Complex.at(factor, j) * inverse).store(work, j)
        _add_lanes(m, inverse, c["free"], j)
    m.call(keep_living_part, work, points, c["table"], c["kept"])
    for j in m.each(0, points):
        term = Complex.at(work, j) * _reciprocal(Complex.at(factor, j))
        _add_lanes(m, term, c["barred"], j)


def _add_lanes(m: BackEnd, z: Complex, sums: Array, j: Array) -> None:
    (Complex.at(sums, j) + Complex(m.lane_sum(z.re), m.lane_sum(z.im))).store(sums, j)


def _times(z: Complex, real: Array) -> Complex:
    return Complex(z.re * real, z.im * real)


def _reciprocal(z: Complex) -> Complex:
    return _times(z.conjugate(), 1 / (z.re * z.re + z.im * z.im))


def _apply(m: BackEnd, function: Callable[[Array], Array], z: Complex) -> Complex:
    def parts(real: Array, imag: Array) -> list[Array]:
        value = function(ops.as_complex(real, imag))
        return [value.real, value.imag]

    return Complex(*m.formula(parts, *z))
