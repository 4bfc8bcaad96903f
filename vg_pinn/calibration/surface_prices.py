"""A chain's European prices under parameters that change at each expiry, with their derivatives.

It is `fourier.shared`'s integral under `models.piecewise`, arranged for a fit. Piece j is the time
between two expiries, and its step of the Riccati equation is the same for every expiry after it. So
all the expiries go backward together, and then one adjoint pass forward gives the derivative of
each one's characteristic function in every earlier piece's inputs.
"""

from typing import NamedTuple

import numpy as np

from vg_pinn.calibration.space import STEP
from vg_pinn.methods.fourier.shared import SharedNodes
from vg_pinn.models import Process
from vg_pinn.models.piecewise_heston import RiccatiStep, peak_offset
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Complexes, FloatColumns, Floats

# Between nodes. The error is about 1e-7 of the forward.
_SPACING, _NEGLIGIBLE = 0.14, 1e-10
# The nodes reach this far beyond the last that was needed; and if that is short, so many times.
_SPARE, _GROWTH = 0.5, 1.5


class Prices(NamedTuple):
    """`by_piece` is by quote, piece and input. `by_variance` is for a normal jump before expiry."""

    price: Floats
    by_piece: Floats
    by_variance: Floats


class SurfacePricer:
    def __init__(self, model: Process, quotes: FloatColumns) -> None:
        self.model, self.quotes = model, quotes
        self.ends, self.expiry = np.unique(quotes["maturity"], return_inverse=True)
        self.x = np.log(quotes["forward"] / quotes["strike"])
        self.has_variance = Supply.VARIANCE in model.supplies
        self.has_jumps = not self.has_variance or "lam" in model.parameters
        self._reach = 8.0

    def __call__(self, p: FloatColumns, times: Floats, jumps: Floats) -> Prices:
        """`p` and the model's `times` are by piece and variant: the first is the point itself, and
        each other has a STEP in one input. `jumps` is the events' variance up to each expiry."""
        p, times = {k: v[..., None] for k, v in p.items()}, times[..., None]
        _, levy, own = self.model.levy_periods(p)[0]
        kink = np.cumsum(levy.kink(times, own)[:, 0, 0]) - 0.5 * jumps + self._peaks(p, times)
        bend = np.min(levy.widest_bend(-0.5, self.ends[-1], own)) if self.has_jumps else np.inf
        nodes, distance = SharedNodes.of(_SPACING, bend), self.x - kink[self.expiry]
        side = (distance < 0).astype(int)
        nearest = np.full((len(self.ends), 2), np.inf)
        np.minimum.at(nearest, (self.expiry, side), np.abs(distance))
        while True:
            xi, weights = nodes.up_to(self._reach)
            law = _Law(self, xi.ravel(), p, times, jumps)
            logs = law.logs.reshape(-1, *xi.shape) + 1j * xi * kink[:, None, None]
            sizes = logs.real + law.revival.reshape(logs.shape) + np.log(np.abs(weights))
            is_spent = sizes - np.abs(xi.imag + 0.5) * nearest[..., None] < np.log(_NEGLIGIBLE)
            counts = np.max(~is_spent * np.arange(xi.shape[1]), axis=2) + 2
            if counts.max() <= xi.shape[1] or self._reach >= nodes.FURTHEST:
                break
            self._reach = min(_GROWTH * self._reach, nodes.FURTHEST)
        self._reach = min(counts.max() * nodes.step + _SPARE, nodes.FURTHEST)

        slopes = law.slopes().reshape(len(self.ends), -1, *logs.shape)
        sums, by_variance = np.empty((2, len(self.x)))
        by_piece = np.zeros((len(self.x), *slopes.shape[:2]))
        for expiry, half in np.argwhere(np.isfinite(nearest)):
            rows, count = (self.expiry == expiry) & (side == half), counts[expiry, half]
            u = xi[half, :count]
            terms = np.exp(logs[expiry, half, :count] + 1j * u * distance[rows, None])
            terms *= weights[half, :count]
            sums[rows], by_variance[rows] = nodes.sums(terms), (terms @ _normal_jump(u)).real
            own_slopes = slopes[: expiry + 1, :, expiry, half, :count]
            by_piece[rows, : expiry + 1] = np.tensordot(terms, own_slopes, (1, 2)).real
        q = self.quotes
        strike = q["strike"] * np.exp(-q["rate"] * q["maturity"])
        price = strike * nodes.prices(sums, self.x, q["sign"])
        return Prices(price, by_piece * strike[:, None, None], by_variance * strike)

    def _peaks(self, p: FloatColumns, times: Floats) -> Floats:
        """The variance's part of each expiry's kink."""
        if not self.has_variance:
            return 0 * self.ends
        p, time = {k: v[:, 0, 0] for k, v in p.items()}, times[:, 0, 0]
        supply = p["kappa"] * p["theta"] * time + p["v0"] * (np.arange(len(time)) == 0)
        offsets = peak_offset(p["rho_sv"], p["xi"], supply, (p["v0"] * np.cumsum(time))[:, None])
        return np.tril(offsets).sum(axis=1)


def _normal_jump(u: Complexes) -> Complexes:
    """The logarithm of its characteristic function, for each unit of variance."""
    return -0.5 * u * (u + 1j)


class _Law:
    """The logarithm of each expiry's characteristic function, at the frequencies u."""

    def __init__(
        self, pricer: SurfacePricer, u: Complexes, p: FloatColumns, times: Floats, jumps: Floats
    ) -> None:
        self.exponents, revivals = 0 * times * u, 0 * times * u.real
        if pricer.has_jumps:
            _, levy, own = pricer.model.levy_periods(p)[0]
            self.exponents = levy.log_characteristic(u, 0.0, times, own)
            revivals += levy.log_revival(u, times, own)
        self.revival = np.cumsum(revivals[:, 0], axis=0)
        self.logs = np.cumsum(self.exponents[:, 0], axis=0) + np.outer(jumps, _normal_jump(u))
        self.variance = _Variance(u, p, times) if pricer.has_variance else None
        self.logs += self.variance.logs if self.variance else 0

    def slopes(self) -> Complexes:
        """By piece, input, expiry and frequency. They hold only for expiries after the piece."""
        own = (self.exponents[:, 1:, None] - self.exponents[:, :1, None]) / STEP
        if self.variance:
            return own.astype(np.complex64) + self.variance.slopes()
        return np.repeat(own.astype(np.complex64), len(own), axis=2)


class _Variance:
    """Its part of a `_Law`."""

    def __init__(self, u: Complexes, p: FloatColumns, times: Floats) -> None:
        self.v0 = p["v0"][0, :, 0]
        self.steps = RiccatiStep(*np.broadcast_arrays(*RiccatiStep.of(u, times, p)))
        self.b, self.logs = np.zeros((2, len(times), len(u)), complex)
        self.passes = []
        for piece in reversed(range(len(times))):
            step, later = self._step(piece), self.b[piece:].copy()
            found = step.applied(later)
            self.b[piece:] = found[0]
            self.logs[piece:] += step.inflow * found[1]
            self.passes.append((later, *found))
        self.logs += self.v0[0] * self.b

    def _step(self, piece: int) -> RiccatiStep:
        return RiccatiStep(*(field[piece, 0] for field in self.steps))

    def slopes(self) -> Complexes:
        """By piece, input, expiry and frequency. A piece's v0 counts only if it is the first."""
        fields = np.stack(self.steps, axis=1)
        changes = ((fields[:, :, 1:] - fields[:, :, :1]) / STEP).astype(np.complex64)
        pieces, _, inputs, nodes = changes.shape
        found = np.zeros((pieces, inputs, pieces, nodes), np.complex64)
        # The derivative of the whole in b, at the start of the piece.
        adjoint = np.full(self.b.shape, self.v0[0], complex)
        for piece, (later, b, integral, y, ratio) in enumerate(reversed(self.passes)):
            step, over = self._step(piece), 1 / (1 + y)
            gap, share, by_e = later - step.limit, adjoint * over, step.inflow * ratio
            bend = np.where(np.abs(y) < 1e-6, -0.5, (over - ratio) / y)
            by_y = step.inflow * step.e * gap * bend - share * b
            by_limit = step.curvature * by_y - step.e * by_e
            # In the order of the step's fields.
            partials = (
                share * later,
                share,
                -gap * by_y,
                by_limit,
                gap * by_e,
                step.inflow,
                integral,
            )
            for partial, change in zip(partials, changes[piece], strict=True):
                found[piece, :, piece:] += partial.astype(np.complex64) * change[:, None]
            adjoint = (share * step.factor - by_limit)[1:]
        found[0] += ((self.v0[1:] - self.v0[0]) / STEP)[:, None, None] * self.b
        return found
