"""The FFT of Carr and Madan (1999), which the paper takes as the true price.

It is here for comparison. It loses digits when the maturity is short against nu.
"""

import numpy as np
from scipy.interpolate import CubicSpline

from vg_pinn.models import LevyModel
from vg_pinn.numerics.ops import Array


def carr_madan_put(
    levy: LevyModel,
    *,
    spot: Array,
    strike: Array,
    maturity: float,
    rate: float,
    dividend: float,
    points: int = 2**14,
    spacing: float = 0.2,
    **parameters: float,
) -> Array:
    """Puts at many spots or strikes, on one maturity and one parameter set."""
    p = {name: np.float64(value) for name, value in parameters.items()}
    # The damped call needs E[S^(1 + damping)] to be finite.
    damping = min(1.5, 0.5 * (float(levy.tail_rates(p)[1]) - 1))
    v = spacing * np.arange(points)
    xi = v - 1j * (damping + 1)
    characteristic = np.exp(maturity * (1j * xi * levy.drift(p) + levy.exponent(xi, p)))
    transform = characteristic / ((damping + 1j * v) * (damping + 1 + 1j * v))
    transform[0] /= 2
    log_strikes = 2 * np.pi / (points * spacing) * (np.arange(points) - points / 2)
    sums = np.fft.fft(transform * np.exp(-1j * v * log_strikes[0])).real
    calls = np.exp(-damping * log_strikes) * sums * spacing / np.pi
    forward = spot * np.exp((rate - dividend) * maturity)
    call = forward * CubicSpline(log_strikes, calls)(np.log(strike / forward))
    return np.exp(-rate * maturity) * (call - forward + strike)
