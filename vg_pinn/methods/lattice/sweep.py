"""The compiled loop: from expiry back to today, with a problem in each lane.

The lanes share only their number of points. Each has its own model, grid and dates, and nothing in
one changes a bit of another. A turn of the loop takes one step in every lane, and then applies the
events of those that have come to a date.

A problem's values have one or more layers. A knock-in has two: the option that it may become, and
itself. With a variance, the lanes hold one problem at different variances, and the layers are
repeated in blocks for more of those. Only the step mixes them: see `variance_step`.
"""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from vg_pinn.kernel.graph import SINGLE
from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.methods.lattice import events, step
from vg_pinn.methods.lattice.events import NEVER, Grid
from vg_pinn.methods.lattice.reading import read_rows
from vg_pinn.methods.lattice.variance_step import VarianceStep
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array

# Each lane's counters: its segment, the steps taken in that, and the period of its exponent.
_SEGMENT, _TAKEN, _PERIOD = range(COUNTERS := 3)
# Its lowest node; where that would be if it followed the mean; and the length of its next step.
_LEFT, _TARGET, _DT = range(POSITIONS := 3)
# The first segment of the table has no length and no events. A lane that has finished waits there.
IDLE = 0


def graded(u: Array) -> Array:
    """The share of the time to expiry, for a share u of the steps. They are short at expiry, where
    the boundary moves fast, and today, where their error has no time to spread."""
    return u * u * (3 - 2 * u)


class _Memory(NamedTuple):
    """The arguments of `sweep`: tables of `records`, and then arrays with a number in each lane."""

    points: Array
    layers: Array
    segments: Array
    solves: Array
    count: Array
    exponents: Array
    first_reads: Array
    places: Array
    readings: Array
    twiddles: Array
    pairs: Array
    counters: Array
    positions: Array
    exponent: Array
    spots: Array
    values: Array
    work: Array
    sources: Array
    # Only with a variance.
    blocks: Array = 1
    nodes: Array = None
    modes: Array = None
    scratch: Array = None

    @property
    def spectrum(self) -> step.Spectrum:
        return step.Spectrum(self.twiddles, self.pairs, self.exponent)

    @property
    def last_layer(self) -> Array:
        return self.layer(self.layers - 1)

    def layer(self, number: Array) -> Array:
        return self.values[number * self.blocks * self.points :]

    def each_block(self, m: BackEnd) -> Iterator[tuple[Array, "_Memory"]]:
        """Its number, and the memory whose values and sources begin there."""
        if self.nodes is None:
            yield 0, self
            return
        for block in m.loop(0, self.blocks):
            values, sources = (own[block * self.points :] for own in (self.values, self.sources))
            yield block, self._replace(values=values, sources=sources)

    def variance_step(
        self, m: BackEnd, solve: Array, period: Array, table: Array
    ) -> VarianceStep | None:
        if self.nodes is None:
            return None
        nodes, exponent = (
            self.nodes[m.lane(solve["nodes"] + period * self.blocks * m.lanes, 0) :],
            self.exponents[2 * m.lane(table, 0) :],
        )
        return VarianceStep(
            self.spectrum, self.points, self.blocks, nodes, exponent, self.modes, self.scratch
        )


def sweep(m: BackEnd, **arguments: Any) -> None:
    """Solves `count` problems, which are in order of their steps, the most first."""
    own = _Memory(**arguments)
    for batch in m.loop(0, own.count, m.lanes):
        numbers = batch + m.lane_numbers()
        solve = own.solves[ops.minimum(numbers, own.count - 1)]
        fields = {name: solve[name] for name in own.solves.dtype.names}
        _start(m, own, fields, numbers < own.count)
        for _ in m.loop(0, own.solves["steps"][batch]):
            _turn(m, own, fields)


def sweep_with_variance(m: BackEnd, **arguments: Any) -> None:
    """The same with more arguments, which is compiled apart."""
    sweep(m, **arguments)


def _start(m: BackEnd, own: _Memory, solve: Array, is_used: Array) -> None:
    own.counters[_SEGMENT] = ops.where(is_used, solve["first"], IDLE)
    own.counters[_TAKEN], own.counters[_PERIOD] = 0, -1
    own.positions[_LEFT] = own.positions[_TARGET] = solve["left"]
    own.positions[_DT] = 0.0
    # A knock-in that is never hit pays its rebate at expiry.
    most = 40.0 if m.dtype == SINGLE else 300.0
    for j in m.each(0, own.points):
        spot = m.real(
            ops.exp(ops.clip(solve["left"] + solve["spacing"] * m.double(j), -most, most))
        )
        own.spots[j], own.work[j] = spot, 0.0
        for _, block in own.each_block(m):
            block.last_layer[j] = _rebate(m, solve, spot)
            block.values[j] = 0.0
    # A put's payoff comes of its exercise at expiry instead.
    for _ in m.when(abs(solve["flat"]) + abs(solve["level"]) + abs(solve["slope"]) > 0):
        grid = Grid(own.points, solve["left"], solve["spacing"], 1.0, own.spots)
        flat, level, slope = (m.real(solve[name]) for name in ("flat", "level", "slope"))
        for j, share in events.knocked_shares(m, grid, 0.0, 0 * solve["left"] + 1):
            for _, block in own.each_block(m):
                block.values[j] = flat + share * (level + slope * own.spots[j])


def _turn(m: BackEnd, own: _Memory, solve: Array) -> None:
    place, taken, dt = own.counters[_SEGMENT], own.counters[_TAKEN] + 1, own.positions[_DT]
    segment = own.segments[place]
    is_dated = (place > IDLE) & (taken >= segment["steps"] << solve["doublings"])
    following = ops.where(is_dated, ops.where(place < solve["last"], place + 1, IDLE), place)
    taken = ops.where(is_dated, 0, taken)
    later = own.segments[following]
    part = later["width"] / m.double(later["steps"] << solve["doublings"])
    u = later["start"] + part * m.double(taken)
    next_dt = later["horizon"] * (graded(u + part) - graded(u))
    own.counters[_SEGMENT], own.counters[_TAKEN], own.positions[_DT] = following, taken, next_dt

    period, loaded = segment["period"], own.counters[_PERIOD]
    table = solve["exponents"] + period * ((own.points >> 1) + 1)
    if not (variance := own.variance_step(m, solve, period, table)):
        for _ in m.when((place > IDLE) & (abs(m.double(period - loaded)) > 0)):
            own.counters[_PERIOD] = period
            step.load_exponent(m, own.spectrum, own.points, own.exponents, table)
    highest = 2 * table + own.points
    grid, cells, mean_move = _moved_grid(m, own, solve, segment, dt, own.exponents[highest + 1])

    scale, discount = m.real(0.5 / m.double(own.points)), m.real(ops.expm1(-segment["rate"] * dt))
    strike = m.real(ops.where(segment["anytime"] > 0, 1.0, NEVER))
    ratio = m.real(ops.where(dt > 0, next_dt / dt, 0.0))
    earned, forgone = (m.real(0.5 * next_dt * later[name]) for name in ("rate", "dividend"))
    has_date = m.any(is_dated)

    def changed_blocks(layer: Array) -> Iterator[tuple[_Memory, Array]]:
        """Each block, once its change is in `work`; and the change of the straight line."""
        values = own.layer(layer)
        if not variance:
            line = (values[own.points - 1] - values[0]) * m.real(mean_move / m.double(own.points))
            for _ in m.when(dt > 0):
                step.change(
                    m, own.spectrum, own.points, values, own.work, m.real(dt), m.real(cells)
                )
            yield own, line
            return
        # The first turn has no length, and only applies the events at expiry.
        is_step, length = dt > 0, ops.where(dt > 0, dt, 1.0)
        gap = variance.advance(m, values, own.work, length, cells, grid.spacing)
        for number, block in own.each_block(m):
            move = mean_move + variance.change(m, number, own.work) / grid.spacing
            yield block, ops.where(is_step, -gap * move / m.double(own.points), 0.0)

    if variance:
        scale = ops.where(dt > 0, scale, 0.0)
    for layer in m.loop(0, own.layers):
        floor = ops.where(layer < 1, strike, NEVER)
        for block, line in changed_blocks(layer):
            values = block.layer(layer)
            for is_kept, condition in (
                (True, has_date & (layer < 1)),
                (False, ~has_date | (layer > 0)),
            ):
                for _ in m.when(condition):
                    for j in m.each(0, own.points):
                        moved, spot = own.work[j] * scale + line, grid.spot(j)
                        held = values[j] + ((values[j] + moved) * discount + moved)
                        value, source = events.exercise_anytime(
                            held, floor - spot, earned - forgone * spot, ratio
                        )
                        values[j] = value if is_kept else value + source
                        if is_kept:
                            block.sources[j] = source
    for _ in m.when(has_date):
        date = ops.where(is_dated, place, IDLE)
        for number, block in own.each_block(m):
            decay = own.exponents[highest]
            if variance:
                # At v = 0 a kink is smoothed by what flows in, as if at the next node.
                least = ops.maximum(variance.variances(m, number), variance.nodes["variance"][1])
                decay -= 0.5 * least * (math.pi / grid.spacing) * (math.pi / grid.spacing)
            is_read = (solve["block"] >= number) & (solve["block"] <= number)
            _read(m, block, solve, ops.where(is_read, date, IDLE), grid)
            _apply_events(m, block, solve, own.segments[date], grid, decay)
            events.add_source(m, grid, block.values, block.sources)


def _moved_grid(
    m: BackEnd, own: _Memory, solve: Array, segment: Array, dt: Array, highest_phase: Array
) -> tuple[Grid, Array, Array]:
    """The grid after a step, the whole cells that it shifts by, and the mean move in cells."""
    spacing, drift, jump_mean = solve["spacing"], segment["drift"], segment["jump_mean"]
    taken_up = highest_phase * spacing * (1 / math.pi)
    left = own.positions[_LEFT] - (drift + taken_up) * dt
    target = own.positions[_TARGET] - (drift + jump_mean) * dt
    cells = ops.where(dt > 0, ops.rounded((target - left) / spacing), 0.0)
    left += cells * spacing
    own.positions[_LEFT], own.positions[_TARGET] = left, target
    grid = Grid(own.points, left, spacing, m.real(ops.exp(left - solve["left"])), own.spots)
    return grid, cells, cells + (jump_mean - taken_up) * dt / spacing


def _read(m: BackEnd, own: _Memory, solve: Array, date: Array, grid: Grid) -> None:
    """A row's today is after all the events of its date."""
    for lane in m.loop(0, m.lanes):
        segment = m.lane(date, lane)
        for _ in m.when(segment > IDLE):
            slot = m.lane(solve["reads"], lane) + segment
            first = own.first_reads[slot]
            read_rows(
                m,
                grid.of_lane(m, lane),
                m.lane(own.last_layer, lane),
                ops.where(own.layers > 1, 0.0, own.segments["anytime"][segment]),
                m.lane(solve["probe"], lane),
                own.places[first:],
                own.readings[first:],
                own.first_reads[slot + 1] - first,
            )


def _apply_events(
    m: BackEnd, own: _Memory, solve: Array, date: Array, grid: Grid, highest_decay: Array
) -> None:
    """Backward in time. On one date a share goes ex, then is watched, and then may be exercised."""
    since, side = date["exercise"], date["watched"] * solve["side"]
    for _ in m.when(since > 0):
        # A kink that the process has not smoothed since the last date was mended then.
        new = ops.maximum(-ops.expm1(since * ops.minimum(highest_decay, -1e-9)), 1e-30)
        events.exercise_now(m, grid, own.values, own.work, ops.where(since > 0, new, 0.0))
    far_side = side * solve["far_side"]
    for barrier, own_side in ((solve["barrier"], side), (solve["far_barrier"], far_side)):
        for _ in m.when(abs(own_side) > 0):
            # An American holder takes the payoff just before a knock-out.
            strike = m.real(ops.where(solve["american"] > 0, 1.0, NEVER))
            for j, share in events.knocked_shares(m, grid, barrier, own_side):
                spot, value = grid.spot(j), own.last_layer[j]
                out = ops.maximum(_rebate(m, solve, spot), strike - spot)
                knocked = ops.where(own.layers > 1, own.values[j], out)
                own.last_layer[j] = value + share * (knocked - value)
    cash = date["cash"] * solve["per_strike"]
    for _ in m.when(cash > 0):
        for layer in m.loop(0, own.layers):
            events.pay_dividend(m, grid, own.layer(layer), own.work, cash, solve)
        # Only a call can gain from exercise just before an ex-date.
        gains = (cash > 0) & (solve["sign"] < 0) & (solve["american"] > 0)
        for _ in m.when(gains):
            events.exercise_now(m, grid, own.values, own.work, m.double(gains))


def _rebate(m: BackEnd, solve: Array, spot: Array) -> Array:
    """In the put's units, which for a call are shares."""
    return m.real(solve["rebate"]) * ops.where(solve["sign"] > 0, 1.0, spot)
