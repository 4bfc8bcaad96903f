"""A step of Heston's variance and spot, by Andersen's quadratic-exponential scheme.

Given v, the next variance v' has the exact mean m and variance xi^2 q. With psi = xi^2 q / m^2 and
Z a standard normal,

    psi <= 1.5    v' = m (1 + c Z)^2 / (1 + c^2),    c^2 = psi / (2 - psi + sqrt(4 - 2 psi))
    psi > 1.5     v' is 0 with the probability (psi - 1) / (psi + 1), and otherwise exponential

The integral of v over the step t is taken as I = w (v + v') + theta (t - 2 w), with
w = tanh(kappa t / 2) / kappa. That is Andersen's trapezoid rule when kappa t is small, and has the
exact mean always. With D = (v' - m) / xi and another normal Z', ln(spot / forward) moves by

    A D - ln E[exp(A D)] - V / 2 + sqrt(V) Z',    A = rho (1 + kappa w) - rho^2 w xi / 2

where the second term is the martingale correction. V is (1 - rho^2) I, plus the small part of the
correlated move's variance that D does not explain. Nothing is divided by xi where it may be 0.

Source: Andersen, Simple and efficient simulation of the Heston stochastic volatility model (2008).
"""

from collections.abc import Sequence

import numpy as np

from vg_pinn.kernel.optional import evaluate
from vg_pinn.models.variance_process import VarianceProcess
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Columns

_SWITCH = 1.5
_TINY = 1e-100
# The martingale correction is finite while rho xi t is below about 1.
_MOST_RHO_XI_STEP = 0.5
# The usual step, in years, is at most the first of these, and at most the other two over the speeds
# at which the variance reverts and spreads. But that last asks for no more than so many steps.
_LONGEST, _PER_REVERSION, _PER_SPREAD, _MOST_NEEDED = 1 / 24, 0.25, 0.25, 48


def usual_step(process: VarianceProcess, horizon: Floats) -> Floats:
    """The step that keeps the bias small, on the way to each date that is `horizon` away."""
    level = process.integral(horizon) / horizon
    spread = np.maximum(_PER_SPREAD * level / (process.xi**2 + _TINY), horizon / _MOST_NEEDED)
    return np.minimum(spread, min(_LONGEST, _PER_REVERSION / (float(process.reversion) + _TINY)))


def longest_step(process: VarianceProcess) -> float:
    return _MOST_RHO_XI_STEP / max(float(process.rho * process.xi), _TINY)


def step_constants(process: VarianceProcess, time: Floats) -> dict[str, Floats]:
    """For steps of those lengths. m, q and the mean of I are each linear in v."""
    memory, decay = process.memory(time), np.exp(-process.reversion * time)
    weight, from_nothing = memory / (1 + decay), process._replace(v0=0 * time)
    gain = 1 + process.reversion * weight
    constants = {
        "decay": decay,
        "memory": memory,
        "m_0": process.inflow * memory + _TINY,
        "i_0": from_nothing.integral(time),
        "weight": weight,
        "gain": gain,
        "xi": process.xi,
        "rho_squared": process.rho**2,
        "a": process.rho * gain - 0.5 * process.rho**2 * weight * process.xi,
    }
    return {name: value + np.zeros(len(time)) for name, value in constants.items()}


def step(
    constants: FloatColumns, variance: Floats, move: Floats, normals: Sequence[Floats]
) -> tuple[Floats, Floats]:
    """The next variance, and `move` with this step's added."""
    state = {"v": variance, "move": move, "z": normals[0], "other_z": normals[1]}
    found = evaluate(_step, (), [constants, state])
    return found["v"], found["move"]


def _step(k: Columns, state: Columns) -> Columns:
    v, z, a, xi = state["v"], state["z"], k["a"], k["xi"]
    m = v * k["decay"] + k["m_0"]
    q = k["memory"] * (m - 0.5 * k["m_0"])
    psi = xi * xi * q / (m * m)
    is_quadratic = psi <= _SWITCH

    low = ops.minimum(psi, _SWITCH)
    spread = ops.sqrt(q / (2 - low + ops.sqrt(4 - 2 * low)))
    c = xi * spread / m
    size = spread / (1 + c * c)
    room = 1 - 2 * a * size * c
    quadratic = size * (2 * z + c * (z * z - 1))
    quadratic_mean = 2 * ops.square(a * size) / room - a * size * c

    # Here xi is not 0.
    mean, per_xi = 0.5 * m * (psi + 1), 1 / (xi + _TINY)
    survival = 0.5 * ops.erfc(z * 0.5**0.5) * mean / m
    exponential = (mean * ops.relu(-ops.log(survival + _TINY)) - m) * per_xi
    moment = 1 + a * per_xi * m / (1 - a * per_xi * mean)

    change = ops.where(is_quadratic, quadratic, exponential)
    logarithm = ops.log(ops.where(is_quadratic, room, moment))
    correction = ops.where(is_quadratic, quadratic_mean - logarithm / 2, logarithm - a * per_xi * m)
    expected = v * k["memory"] + k["i_0"]
    integral = expected + k["weight"] * xi * change
    unexplained = expected - k["gain"] * k["gain"] * q
    rest = ops.relu((1 - k["rho_squared"]) * integral + k["rho_squared"] * unexplained)
    move = a * change - correction - 0.5 * rest + ops.sqrt(rest) * state["other_z"]
    return {"v": ops.relu(m + xi * change), "move": state["move"] + move}
