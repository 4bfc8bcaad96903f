"""From the values on one grid to those at the rows' spots.

Interpolation is cubic. Gamma jumps at the exercise boundary, and under a model of finite variation
delta does too, so only nodes on the row's side of it are used.
"""

from typing import NamedTuple

from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.methods.lattice.events import NEVER, Grid, cubic
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array

# The error of a cubic at a kink is at most about this share of a fourth difference beside it.
_ROUGHNESS = 0.15
# And this much more for each cell that it is carried beyond its nodes.
_BEYOND = 3.0


class _Local(NamedTuple):
    value: Array
    slope: Array
    curvature: Array
    roughness: Array
    exercised: Array


def read_rows(
    m: BackEnd,
    grid: Grid,
    values: Array,
    anytime: Array,
    probe: Array,
    places: Array,
    readings: Array,
    rows: Array,
    count: Array,
) -> None:
    """Fills in the records of `records.READING` of `count` of the `rows`, for the z in `places`."""
    strike = m.real(ops.where(anytime > 0, 1.0, NEVER))
    factors = ops.exp(-probe), ops.exp(probe)
    for number in m.each(0, count):
        row = rows[number]
        z = places[row]
        spot = ops.exp(z)
        own = _at(m, grid, values, strike, z, spot)._asdict()
        below = _at(m, grid, values, strike, z - probe, spot * factors[0])
        above = _at(m, grid, values, strike, z + probe, spot * factors[1])
        is_deep = own["exercised"] & below.exercised & above.exercised
        own["exercised"] = m.double(own["exercised"]) + m.double(is_deep)
        own |= {"below": below.value, "above": above.value}
        for name, found in own.items():
            readings[name][row] = found


def _at(m: BackEnd, grid: Grid, values: Array, strike: Array, z: Array, spot: Array) -> _Local:
    place = (z - grid.left) / grid.spacing
    cell = m.floor(place, 6, grid.points - 8)
    stops = {k: values[cell + k] <= strike - grid.spot(cell + k) for k in range(-2, 4)}
    # The nodes that are held, as far as three cells each way, counted from `cell`.
    low, high = -6, 7
    for k in (-2, -1, 0):
        low, high = ops.where(stops[k], k + 1, low), ops.where(stops[1 - k], -k, high)

    def first_of(count: int) -> Array:
        return cell + ops.maximum(ops.minimum(1 - count // 2, high + 1 - count), low)

    first, wide = first_of(4), first_of(6)
    a, b, c, d = (m.double(values[first + k]) for k in range(4))
    t, second, third = place - m.double(first), (c - b) - (b - a), (d - a) - 3 * (c - b)
    value = cubic((a, b, c, d), t)
    slope = ((c - b) + (t - 1.5) * second + (0.5 * t * t - t + 1 / 3) * third) / grid.spacing
    curvature = (second + (t - 1) * third) / (grid.spacing * grid.spacing)
    six = [m.double(values[wide + k]) for k in range(6)]
    fourths = [abs((p + u) - 4 * (q + s) + 6 * r) for p, q, r, s, u in (six[:5], six[1:])]
    # A curve that is carried on past the boundary may turn up again.
    passed = (stops[0] & (slope + spot < 0)) | (stops[1] & (slope + spot > 0))
    surely = stops[0] & stops[1]
    share = _ROUGHNESS + _BEYOND * ops.maximum(abs(t - 1.5) - 1.5, 0.0)
    exercised = surely | passed | (value <= m.double(strike) - spot)
    # An error that is less than the gain from exercise changes nothing.
    gain = ops.maximum(m.double(strike) - spot - value, 0.0)
    return _Local(
        ops.where(exercised, 1 - spot, value),
        ops.where(exercised, -spot, slope),
        ops.where(exercised, -spot, curvature),
        ops.where(surely, 0.0, ops.maximum(share * ops.maximum(*fourths) - gain, 0.0)),
        exercised,
    )
