"""Functions of x = ln(spot) that are a polynomial in each element, and may step between two.

One is held by its values at each element's Gauss points. Two more values follow those: what it is
below the mesh and above. They count only at a closed end, which is a barrier. At an open end the
function goes on as it ended.

A derivative is the polynomials' own, and each step, shared out between the two elements beside it.
That is the discontinuous Galerkin method (Hesthaven and Warburton 2008).
"""

import functools
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import legendre

from vg_pinn.numerics.columns import Floats, Indices


@functools.cache
def gauss(count: int) -> tuple[Floats, Floats]:
    """Points and weights on [0, 1]."""
    points, weights = legendre.leggauss(count)
    return (points + 1) / 2, weights / 2


@functools.cache
def _powers(degree: int) -> Floats:
    return np.linalg.inv(np.vander(2 * gauss(degree + 1)[0] - 1, increasing=True))


def basis(degree: int, t: Floats) -> Floats:
    """Along a new last axis: each Gauss point's Lagrange polynomial, at t from 0 to 1."""
    powers = np.vander(2 * np.ravel(t) - 1, degree + 1, increasing=True)
    return (powers @ _powers(degree)).reshape(*np.shape(t), degree + 1)


@functools.cache
def _slopes(degree: int) -> Floats:
    powers = np.vander(2 * gauss(degree + 1)[0] - 1, degree, increasing=True)
    return 2 * (powers * np.arange(1, degree + 1)) @ _powers(degree)[1:]


@dataclass(frozen=True, eq=False)
class Mesh:
    edges: Floats
    degree: int
    closed: tuple[bool, bool] = (False, False)

    @property
    def count(self) -> int:
        """Of its elements."""
        return len(self.edges) - 1

    @functools.cached_property
    def sizes(self) -> Floats:
        return np.diff(self.edges)

    @functools.cached_property
    def nodes(self) -> Floats:
        return self.points(self.degree + 1).ravel()

    @functools.cached_property
    def weights(self) -> Floats:
        return np.outer(self.sizes, gauss(self.degree + 1)[1]).ravel()

    def points(self, count: int) -> Floats:
        """By element: that many Gauss points."""
        return self.edges[:-1, None] + self.sizes[:, None] * gauss(count)[0]

    def from_blocks(self, rows: Indices, columns: Indices, blocks: Floats) -> Floats:
        """The matrix that is the sum of those blocks, each between two elements."""
        order = self.degree + 1
        matrix = np.zeros((self.count, self.count, order, order))
        np.add.at(matrix, (rows, columns), blocks)
        return matrix.transpose(0, 2, 1, 3).reshape(len(self.nodes), -1)

    @functools.cached_property
    def _by_element(self) -> Indices:
        return np.arange(len(self.nodes)).reshape(self.count, -1)

    @functools.cached_property
    def _sides(self) -> tuple[Floats, Floats]:
        """By edge: the matrices that give the value just below it, and just above."""
        first, last = basis(self.degree, np.arange(2.0))
        below, above = np.zeros((2, self.count + 1, len(self.nodes) + 2))
        element, node = np.arange(self.count)[:, None], self._by_element
        below[element + 1, node], above[element, node] = last, first
        below[0], above[-1] = above[0] * (not self.closed[0]), below[-1] * (not self.closed[1])
        below[0, -2], above[-1, -1] = self.closed
        return below, above

    @property
    def beyond(self) -> Floats:
        """The matrix that gives the value below the mesh, and that above it."""
        return np.array([self._sides[0][0], self._sides[1][-1]])

    def derivative(self, upward: float, at_ends: float) -> Floats:
        """The element above a step takes the share `upward`. An end's element takes `at_ends`."""
        below, above = self._sides
        shares = np.full((2, self.count + 1, 1), [[[1 - upward]], [[upward]]])
        shares[:, 0], shares[:, -1] = [[0], [at_ends]], [[at_ends], [0]]
        lifted = (shares[0] * below + shares[1] * above)[:, :-2].T @ (above - below)
        matrix = lifted / self.weights[:, None]
        node = self._by_element
        matrix[node[:, :, None], node[:, None]] += _slopes(self.degree) / self.sizes[:, None, None]
        return matrix

    @functools.cached_property
    def gradient(self) -> Floats:
        """The derivative whose steps go upward, and which sees the whole step at a closed end."""
        return self.derivative(1, 1)

    def penalty(self, speeds: Floats) -> Floats:
        """It wears each edge's step down at that speed."""
        steps = self._sides[1] - self._sides[0]
        return -(steps[:, :-2] * speeds[:, None]).T @ steps / self.weights[:, None]

    def element_of(self, x: Floats) -> Indices:
        return np.clip(np.searchsorted(self.edges, x) - 1, 0, self.count - 1)

    def read(self, values: Floats, x: Floats) -> Floats:
        """At each x, from the values at the nodes, which are along the first axis."""
        element = self.element_of(x)
        t = np.clip((x - self.edges[element]) / self.sizes[element], 0, 1)
        own = values.reshape(self.count, self.degree + 1, -1)[element]
        return (basis(self.degree, t)[:, None] @ own)[:, 0]

    def nearest(self, function: Callable[[Floats], Floats], kinks: Floats) -> Floats:
        """The nodes' values that are nearest in the mean square to a function of x, which gives a
        row for each x and is smooth between the `kinks`."""
        cuts = np.union1d(self.edges, np.clip(kinks, self.edges[0], self.edges[-1]))
        pieces = Mesh(cuts, self.degree + 1)
        element = np.repeat(self.element_of(cuts[:-1] + pieces.sizes / 2), self.degree + 2)
        t = (pieces.nodes - self.edges[element]) / self.sizes[element]
        shares = basis(self.degree, t) * pieces.weights[:, None]
        parts = shares[:, :, None] * function(pieces.nodes)[:, None]
        sums = np.add.reduceat(parts, np.searchsorted(element, np.arange(self.count)))
        return sums.reshape(len(self.nodes), -1) / self.weights[:, None]
