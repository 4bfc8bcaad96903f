"""What a Lévy model's jumps add to the equation, as a matrix on a mesh.

With k the density of jumps, and K(z) the integral of (|y| - |z|) k(y) over the y beyond z,

    integral of (u(x + y) - u(x) - y u'(x)) k(y) dy  =  d/dx integral of K(z) u'(x + z) dz

K is integrable however many small jumps there are, so this is a diffusion that acts at a distance
(Matache, von Petersdorff and Schwab 2004). Normal jumps are few and may be narrow, so those are
summed as they are.
"""

import numpy as np
import scipy

from vg_pinn.methods.elements.mesh import Mesh, basis, gauss
from vg_pinn.models import LevyModel
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.numerics.ops import Columns

# The sizes of jump at which K is tabulated, which are evenly spaced in their logarithm.
_LOG_STEP, _LOG_LEAST = 0.05, -38.0
_SIZES = np.exp(np.arange(_LOG_LEAST, 7, _LOG_STEP))
# Two elements are near if the gap between them is less than this share of the larger.
_NEAR = 0.25
# For near ones: the least points in ln(z); and the share of an element below which K diffuses.
_NEAR_POINTS, _LEAST_SHARE = 20, 1e-6
# For a normal jump: the points, and the deviations that they span each way.
_NORMAL_POINTS, _DEVIATIONS = 32, 6.5


class Tails:
    """By side, down and up, and by distance: the rate of jumps beyond it, and K."""

    def __init__(self, levy: LevyModel, p: Columns) -> None:
        (t, weights), widths = gauss(4), np.diff(_SIZES)[:, None]
        y = _SIZES[:-1, None] + widths * t
        mass = np.nan_to_num([levy.density(side * y, p) for side in (-1, 1)]) * widths * weights
        self._rates = _sums_beyond(mass.sum(axis=2))
        self._kernel = _sums_beyond(widths.T * self._rates[:, 1:] + (mass * widths) @ t)

    def rate(self, side: int, z: Floats) -> Floats:
        logs = np.log(np.maximum(self._rates[side], 1e-300))
        return np.exp(np.interp(np.log(z), np.log(_SIZES), logs))

    def kernel(self, z: Floats) -> Floats:
        """K on both sides, by Hermite's cubic."""
        z = np.clip(z, _SIZES[0], _SIZES[-2])
        cell = np.maximum((np.log(z) - _LOG_LEAST) / _LOG_STEP, 0).astype(np.int64)
        width = _SIZES[cell] * np.expm1(_LOG_STEP)
        t = (z - _SIZES[cell]) / width
        low, high = self._kernel[:, cell], self._kernel[:, cell + 1]
        first, last = (self._rates[:, at] * -width - (high - low) for at in (cell, cell + 1))
        return low + t * ((high - low) + (1 - t) * ((1 - t) * first - t * last))

    def mass(self, z: Floats) -> Floats:
        """The integral of K from -z to z, for a z so small that K is a power there."""
        own, nearer = self.kernel(z), self.kernel(z / np.e)
        power = np.log(np.maximum(nearer, 1e-300) / np.maximum(own, 1e-300))
        return np.sum(z * own / (1 - power), axis=0)


def _sums_beyond(parts: Floats) -> Floats:
    return np.pad(np.cumsum(parts[:, ::-1], axis=1)[:, ::-1], ((0, 0), (0, 1)))


def kernel_matrix(mesh: Mesh, tails: Tails) -> Floats:
    """Entry (i, j) is the integral of K(y - x) times node i's polynomial in x, and j's in y."""
    low, high = np.triu_indices(mesh.count)
    gaps = mesh.edges[high] - mesh.edges[low + 1]
    is_near = gaps < _NEAR * np.maximum(mesh.sizes[low], mesh.sizes[high])
    blocks = np.empty((2, len(low), mesh.degree + 1, mesh.degree + 1))
    blocks[:, is_near] = _near_blocks(mesh, tails, low[is_near], high[is_near])
    (t, weights), points = gauss(mesh.degree + 5), mesh.points(mesh.degree + 5)
    shares, e, f = basis(mesh.degree, t) * weights[:, None], low[~is_near], high[~is_near]
    far = shares.T @ tails.kernel(points[f, None] - points[e, :, None]) @ shares
    blocks[:, ~is_near] = far * (mesh.sizes[e] * mesh.sizes[f])[:, None, None]
    down, up = (mesh.from_blocks(low, high, own) for own in blocks)
    least = np.repeat(tails.mass(_LEAST_SHARE * mesh.sizes), mesh.degree + 1)
    return up + down.T + np.diag(least * mesh.weights)


def _near_blocks(mesh: Mesh, tails: Tails, low: Indices, high: Indices) -> Floats:
    """For x in the elements `low`, and y above it in `high`. The integral along y = x + z is a
    polynomial in z, in three pieces."""
    own, other = mesh.sizes[low, None], mesh.sizes[high, None]
    offset = (mesh.edges[high] - mesh.edges[low])[:, None]
    cuts = np.sort(offset + np.hstack([-own, 0 * own, other - own, other]), axis=1)
    cuts = np.log(np.maximum(cuts, _LEAST_SHARE * np.minimum(own, other)))
    pair, piece = np.nonzero(np.diff(cuts) > 1e-12)
    (t, weights), spans = gauss(_NEAR_POINTS + 3 * mesh.degree), np.diff(cuts)[pair, piece, None]
    z = np.exp(cuts[pair, piece, None] + spans * t)
    own, other, offset = own[pair], other[pair], offset[pair]
    start, end = np.maximum(offset - z, 0), np.minimum(offset + other - z, own)
    s, inner_weights = gauss(mesh.degree + 1)
    x = start[..., None] + (end - start)[..., None] * s
    masses = (tails.kernel(z) * (z * spans * weights * (end - start)))[..., None] * inner_weights
    first, second = (
        basis(mesh.degree, t.reshape(len(pair), -1))
        for t in (x / own[..., None], (x + (z - offset)[..., None]) / other[..., None])
    )
    blocks = (first.transpose(0, 2, 1) * masses.reshape(2, len(pair), 1, -1)) @ second
    return np.add.reduceat(blocks, np.searchsorted(pair, np.arange(len(low))), axis=1)


def normal_chances(mesh: Mesh, mean: float, deviation: float) -> Floats:
    """By end and node: the chance that a normal jump leaves the mesh there."""
    beyond = (mesh.edges[[0, -1], None] - mesh.nodes - mean) / max(deviation, 1e-12)
    return scipy.special.ndtr(beyond * [[1], [-1]])


def after_normal_jump(mesh: Mesh, mean: float, deviation: float) -> Floats:
    """The matrix that gives the mean of u(x + y), for a normal y."""
    deviation = max(deviation, 1e-12)
    centres = mesh.nodes + mean
    cuts = np.clip((mesh.edges - centres[:, None]) / deviation, -_DEVIATIONS, _DEVIATIONS)
    node, element = np.nonzero(np.diff(cuts))
    (t, weights), spans = gauss(_NORMAL_POINTS), np.diff(cuts)[node, element, None]
    z = cuts[node, element, None] + spans * t
    masses = np.exp(-0.5 * z * z) * spans * weights / np.sqrt(2 * np.pi)
    places = (centres[node] - mesh.edges[element])[:, None] + deviation * z
    matrix = np.zeros((len(centres), mesh.count, mesh.degree + 1))
    shares = basis(mesh.degree, places / mesh.sizes[element, None])
    matrix[node, element] = (masses[:, None] @ shares)[:, 0]
    inside = np.pad(matrix.reshape(len(centres), -1), ((0, 0), (0, 2)))
    return inside + normal_chances(mesh, mean, deviation).T @ mesh.beyond
