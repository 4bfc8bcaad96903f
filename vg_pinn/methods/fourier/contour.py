"""The European price and its derivatives from Lewis's Fourier integral, on a contour bent by sinh.

With x = ln(forward / strike), the undiscounted price at strike 1 is

    u = -1 / (2 pi) * integral E[exp(i xi (x + Y))] / (xi (xi + i)) d xi,

where Y = ln(spot at expiry / forward). It is the put for a contour above xi = 0, the call
for one below xi = -i, and either less its upper bound for one between those poles. The contour
crosses the imaginary axis at a saddle of the integrand, so nothing cancels, and bends to the side
where exp(i xi (x - kink)) decays (the sinh acceleration of Boyarchenko and Levendorskii).
The trapezoid rule then converges geometrically at any maturity.
"""

import itertools
from dataclasses import dataclass

import numpy as np

from vg_pinn.models import Process
from vg_pinn.numerics.ops import Array, Columns, select_rows

# Steps and angles. The straight contour is for exponents that grow off the real axis.
_ATTEMPTS = ((0.07, np.pi / 8), (0.035, np.pi / 8), (0.0175, np.pi / 8), (0.004, 0.0))
# An `order` of 0 asks for the value alone, 1 for its slope too, and this for all its derivatives.
ALL_GREEKS = 2
_BLOCK_NODES = 32
# A moment that explodes this close to a pole leaves no room for a contour between them.
_LEAST_ROOM = 1e-3
_MAX_T = 54
# The rule's error is about the square of its gap to the rule with twice the step.
_MAX_GAP, _NOISE = 2e-6, 1e-8


@dataclass(frozen=True)
class _Integrand:
    """The out-of-the-money option's integrand, from columns of shape (rows, 1)."""

    process: Process
    columns: Columns

    def kink_distance(self) -> Array:
        return self.columns["x"] - self.process.kink(self.columns["tau"], self.columns)

    def log_numerator(self, xi: Array) -> Array:
        c = self.columns
        return self.process.log_characteristic(xi, c["x"], c["tau"], c)

    def factors(self, xi: Array, order: int) -> dict[str, Array]:
        """What differentiating under the integral multiplies the integrand by."""
        process, c = self.process, self.columns
        if order < ALL_GREEKS:
            return {"slope": 1j * xi} if order else {}

        def moved(name: str, step: Array) -> Array:
            return process.log_characteristic(xi, 0.0, c["tau"], {**c, name: c[name] + step})

        ageing = process.ageing(xi, c["tau"], c)
        factors = {"slope": 1j * xi, "density": -xi * (xi + 1j), "tau": ageing}
        for name in process.parameters:
            h = 2e-5 * process.step(name, c)
            near, far = (moved(name, k * h) - moved(name, -k * h) for k in (1, 2))
            factors[f"d_{name}"] = (8 * near - far) / (12 * h)
        return factors

    def crossing(self) -> tuple[Array, Array]:
        """Where the contour crosses the imaginary axis, and the integrand's scale there."""
        is_put = self.columns["x"] >= 0
        down, up = self.process.moment_limits(self.columns["tau"], self.columns)
        room = np.minimum(np.where(is_put, down, up - 1), 1e12)
        pole, away = np.where(is_put, 0.0, -1.0), np.where(is_put, 1.0, -1.0)
        # The second, between the poles, is better for an option worth nearly its upper bound.
        rooms = np.hstack([room, np.ones_like(room)])
        heights, scales, sizes = self._saddle(pole, away * [1, -1], rooms)
        between = ~(sizes[:, :1] <= sizes[:, 1:] + 1) | (room < _LEAST_ROOM)
        height, scale = (np.where(between, v[:, 1:], v[:, :1]) for v in (heights, scales))
        return height, scale

    def _saddle(self, pole: Array, direction: Array, room: Array) -> tuple[Array, Array, Array]:
        """The saddle within `room` of the pole, its scale, and the log of its contribution."""

        def log_size(distance: Array) -> Array:
            height = pole + direction * distance
            return self.log_numerator(1j * height).real - np.log(np.abs(height * (1 + height)))

        # log_size is convex in the distance from the pole: bisect on its slope.
        low, high = (
            np.log(np.minimum(1e-9, 0.01 * room)),
            np.log(np.where(room < 1, 0.5, 0.95) * room),
        )
        for _ in range(16):
            middle = 0.5 * (low + high)
            # An overflow lies beyond the saddle too.
            rising = ~(log_size(np.exp(middle + 1e-4)) < log_size(np.exp(middle)))
            low, high = np.where(rising, low, middle), np.where(rising, middle, high)
        distance = np.exp(low)
        clearance = np.minimum(distance, room - distance)
        h, peak = 0.1 * clearance, log_size(distance)
        bend = log_size(distance + h) - 2 * peak + log_size(distance - h)
        scale = np.minimum(clearance, 2 * h / np.sqrt(np.fmin(np.abs(bend), 1e6)))
        return pole + direction * distance, scale, peak + np.log(clearance)


def contour_integrals(process: Process, columns: Columns, order: int) -> dict[str, Array]:
    """The out-of-the-money u and its derivatives. Rows that need it get another attempt."""
    integrals = _trapezoid(process, columns, order, *_ATTEMPTS[0])
    for attempt in _ATTEMPTS[1:]:
        rows = np.flatnonzero(~np.isfinite(sum(integrals.values())))
        if not rows.size:
            break
        for name, retried in _trapezoid(
            process, select_rows(columns, rows), order, *attempt
        ).items():
            integrals[name][rows] = np.where(np.isfinite(retried), retried, integrals[name][rows])
    return integrals


def _trapezoid(
    process: Process, columns: Columns, order: int, step: float, bend: float
) -> dict[str, Array]:
    columns = {name: column[:, None] for name, column in columns.items()}
    integrand = _Integrand(process, columns)
    height, scale = integrand.crossing()
    # A smaller bend leaves a narrower strip, which takes shorter steps.
    share = np.minimum(
        process.widest_bend(height, columns["tau"], columns) / (bend or 1e-9), np.ones_like(height)
    )
    angle, steps = np.where(integrand.kink_distance() >= 0, bend, -bend) * share, step * share
    names = ["value", *integrand.factors(1j * height, order)]
    fine, coarse, size = (np.zeros((len(names), len(height))) for _ in range(3))
    unfinished = np.ones_like(fine, dtype=bool)
    for block in itertools.count():
        rows = np.flatnonzero(
            unfinished.any(axis=0) & (block * _BLOCK_NODES * steps[:, 0] < _MAX_T)
        )
        if not rows.size:
            break
        active = _Integrand(process, select_rows(columns, rows))
        t = steps[rows] * np.arange(block * _BLOCK_NODES, (block + 1) * _BLOCK_NODES)
        cos, sin = np.cos(angle[rows]), np.sin(angle[rows])
        xi = 1j * height[rows] + scale[rows] * (cos * np.sinh(t) + 1j * sin * (np.cosh(t) - 1))
        # The contour is symmetric about the imaginary axis: take twice the real part of t >= 0.
        d_xi = scale[rows] * (cos * np.cosh(t) + 1j * sin * np.sinh(t))
        d_xi *= np.where(t == 0, 0.5, 1.0) * steps[rows] / np.pi
        term = -np.exp(active.log_numerator(xi)) * d_xi / (xi * (xi + 1j))
        terms = term * np.stack([np.ones_like(xi), *active.factors(xi, order).values()])
        fine[:, rows] += terms.real.sum(axis=2)
        coarse[:, rows] += 2 * terms.real[:, :, ::2].sum(axis=2)
        size[:, rows] += np.abs(terms).sum(axis=2)
        revival = process.log_revival(xi[:, -1:], active.columns["tau"], active.columns)
        unfinished[:, rows] = (
            np.abs(terms[:, :, -1:] * np.exp(revival))[..., 0] > 1e-15 * size[:, rows]
        )
    # A derivative that is 0 leaves only the noise of its finite difference.
    noise = 1e-14 + _NOISE * size[:1] * np.char.startswith(names, "d_")[:, None]
    converged = ~unfinished & (np.abs(fine - coarse) <= _MAX_GAP * size + noise)
    integrals = dict(zip(names, np.where(converged, fine, np.nan), strict=True))
    between, x = ((height > -1) & (height < 0))[:, 0], columns["x"][:, 0]
    integrals["value"] += between * np.exp(np.minimum(x, 0))
    if order:
        integrals["slope"] += (between & (x < 0)) * np.exp(np.minimum(x, 0))
    return integrals
