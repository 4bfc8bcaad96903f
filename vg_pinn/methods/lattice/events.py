"""What happens to the values on a grid between two steps: exercise, a barrier and an ex-date."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array

# A payoff that no value is below.
NEVER = -1e30


class Grid(NamedTuple):
    """Node j is at z = left + j spacing, where exp(z) = growth spots[j]. The payoff is 1 - exp(z).

    `growth` is in the routine's precision, and the two before it in float64.
    """

    points: Array
    left: Array
    spacing: Array
    growth: Array
    spots: Array

    def spot(self, node: Array) -> Array:
        return self.growth * self.spots[node]

    def in_vectors(self, m: BackEnd) -> "Grid":
        return self._replace(growth=m.vector(self.growth))


def exercise_anytime(held: Array, payoff: Array, most: Array, ratio: Array) -> tuple[Array, Array]:
    """The American value, and what exercise earns in the first half of the next step back.

    Where an option is exercised, its value grows by a source term s, which is at most
    rate - dividend * spot. The trapezoid rule integrates that: with P the step,

        held = P (value + s dt / 2),    value = max(held, payoff) = held + s dt / 2

    which is of second order in dt, where Bermudan options are of first. `ratio` is the next dt
    over the last, and `most` is the bound on s dt / 2, without which s would oscillate.
    """
    value = ops.maximum(held, payoff)
    return value, ops.minimum((value - held) * ratio, ops.maximum(most, 0.0))


def add_source(m: BackEnd, grid: Grid, values: Array, sources: Array) -> None:
    """After a date's events, which may have lifted the values off the payoff."""
    for j in m.nodes(grid.points):
        value, source = values[j], sources[j]
        left = ops.minimum(source, (1 - grid.spot(j)) - value + source)
        values[j] = value + ops.maximum(left, 0.0)


def exercise_now(m: BackEnd, grid: Grid, values: Array, spare: Array, weight: Array) -> None:
    """Raises the values to the payoff.

    That makes a kink, and `weight` is the share of it that is new, and not left from before.
    """
    for j in m.nodes(grid.points):
        payoff = 1 - grid.spot(j)
        spare[j] = payoff - values[j]
        values[j] = ops.maximum(values[j], payoff)
    for j in m.nodes(grid.points):
        a, b, node = spare[j], spare[j + 1], m.real(j)
        crosses = ((a > 0) & (b <= 0)) | ((a <= 0) & (b > 0))
        crosses &= (node > 0) & (node < m.real(grid.points - 2))
        for _ in m.when(crosses):
            # The parabola through the gains nearby, unless they have a kink of their own.
            rise = ops.where(crosses, b - a, 1.0)
            bend = ops.clip(0.5 * ((spare[j - 1] - a) + (spare[j + 2] - b)) / rise, -0.5, 0.5)
            # The other lanes may have read beyond the grid, where anything may lie, even NaN.
            bend = ops.where(crosses, bend, 0.0)
            t = ops.where(crosses, -a / rise, 0.0)
            t += 0.5 * bend * t * (1 - t)
            size = ops.where(crosses, abs(rise) * m.real(weight), 0.0)
            _mend_kink(values, j, t, size * (1 + (t - 0.5) * bend), size * bend)


def _mend_kink(values: Array, j: Array, t: Array, slope: Array, curvature: Array) -> None:
    """A sum over the nodes errs at a kink, which lies at j + t with those jumps in the derivatives.
    Two nodes make up for that, by Euler and Maclaurin's formula with Bernoulli's polynomials."""
    b2, b3 = t * (t - 1) + 1 / 6, t * (t - 0.5) * (t - 1)
    mass, moment = 0.5 * b2 * slope - b3 * curvature * (1 / 6), b3 * slope * (-1 / 3)
    values[j] += mass * (1 - t) - moment
    values[j + 1] += mass * t + moment


def knocked_shares(
    m: BackEnd, grid: Grid, barrier: Array, side: Array
) -> Iterator[tuple[Array, Array]]:
    """Each node, and how much of it is beyond the barrier.

    The share is the integral of the node's weight in cubic interpolation. A sum over the nodes is
    then of fourth order, where a plain cut is of first.
    """
    place = (barrier - grid.left) / grid.spacing
    for j in m.nodes(grid.points):
        depth = m.real(side * (place - m.double(j)))
        t = ops.minimum(abs(depth), 2.0)
        near = t * (1 + t * (-1 / 4 + t * (-1 / 3 + t * (1 / 8))))
        far = 0.5 + (2 - t) * (2 - t) * (2 - (2 - t) * (2 - t)) * (1 / 24)
        half = ops.where(t < 1, near, far)
        yield j, 0.5 + ops.where(depth > 0, half, -half)


def pay_dividend(
    m: BackEnd, grid: Grid, values: Array, spare: Array, cash: Array, solve: Array
) -> None:
    """The values just before the spot drops by `cash`, a share of the strike.

    Below the lowest spot that may be read, the price is taken to be the same as at that spot.
    `spare` has room for two grids.
    """
    sign, spacing = solve["sign"], grid.spacing
    drop, is_put, per_cell = m.real(cash), sign > 0, m.real(sign / spacing)
    margin, top = solve["margin"] / spacing, m.double(grid.points - 1)
    low, high = m.real(ops.where(is_put, margin, 0.0)), m.real(ops.where(is_put, top, top - margin))
    drop, per_cell, low, high = map(m.vector, (drop, per_cell, low, high))
    moves = spare[grid.points :]
    for j in m.nodes(grid.points):
        spot, node = grid.spot(j), m.real(j)
        inverse = 1 / spot
        # A call's price in money is what is interpolated.
        spare[j] = ops.where(is_put, values[j], values[j] * inverse)
        kept = ops.maximum(1 - drop * ops.where(is_put, inverse, spot), 1e-30)
        moves[j] = ops.minimum(ops.maximum(ops.log(kept) * per_cell, low - node), high - node)
    for j in m.nodes(grid.points):
        node, move = m.real(j), moves[j]
        first = m.floor(node + move - 1, 0, grid.points - 4)
        found = cubic(m.successive(spare, first, 4), (node - m.real(first)) + move)
        values[j] = ops.where(is_put, found, found * grid.spot(j))
    # A put is flat where the dividend takes the whole spot, and has a kink where that begins.
    kink = (ops.log(cash) - grid.left) / spacing
    for _ in m.when(is_put & (kink > 0) & (kink < top - 3)):
        j = m.floor(kink, 0, grid.points - 4)
        t, rise = m.real(kink - m.double(j)), values[j + 2] - values[j + 1]
        bend = (values[j + 3] - values[j + 2]) - rise
        _mend_kink(values, j, t, rise + (t - 1.5) * bend, bend)


def cubic(values: Sequence[Array], t: Array) -> Array:
    """Through four values, at t = 0, 1, 2 and 3."""
    a, b, c, d = values
    second, third = (c - b) - (b - a), (d - a) - 3 * (c - b)
    return b + (t - 1) * ((c - b) + (t - 2) * (0.5 * second + t * (1 / 6) * third))
