"""The compiled loop: one problem after another, each from expiry back to today.

It takes each segment's steps, and then applies the events of its date. A vector holds successive
nodes of the grid. Successive problems that differ only in their events, such as the strikes of a
chain with dividends, share their steps' multipliers. Nothing in one changes a bit of another.

A problem's values have one or more layers. A knock-in has two: the option that it may become, and
itself. With a variance, a vector holds one node at different variances instead, and the layers are
repeated in blocks for more of those. Only the step mixes them: see `variance_step`.
"""

import math
from collections.abc import Iterator
from typing import Any

from vg_pinn.kernel.graph import SINGLE
from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.methods.lattice import events, step
from vg_pinn.methods.lattice.dated_events import apply_events, rebate_of
from vg_pinn.methods.lattice.events import NEVER, Grid
from vg_pinn.methods.lattice.memory import LEFT, LOADED, LOADED_POINTS, TAKEN, TARGET, Memory
from vg_pinn.methods.lattice.reading import read_rows
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array


def graded(u: Array) -> Array:
    """The share of the time to expiry, for a share u of the steps. They are short at expiry, where
    the boundary moves fast, and today, where their error has no time to spread."""
    return u * u * (3 - 2 * u)


def sweep(m: BackEnd, **arguments: Any) -> None:
    """Solves `count` problems. The arguments are the fields of `Memory`."""
    memory = Memory(**arguments)
    memory.counters[LOADED] = -1
    for number in m.loop(0, memory.count):
        solve = {name: memory.solves[name][number] for name in memory.solves.dtype.names}
        own = memory._replace(points=solve["points"], layers=solve["layers"])
        is_followed = memory.solves["repeats"][ops.minimum(number + 1, memory.count - 1)]
        solve["keeps"] = solve["repeats"] | is_followed
        _start(m, own, solve)
        for place in m.loop(solve["first"], solve["last"] + 1):
            for taken in m.loop(0, own.segments["steps"][place] << solve["doublings"]):
                _step(m, own, solve, place, taken)
            _on_date(m, own, solve, place)


def sweep_with_variance(m: BackEnd, **arguments: Any) -> None:
    """The same with more arguments, which is compiled apart."""
    sweep(m, **arguments)


def _start(m: BackEnd, own: Memory, solve: Array) -> None:
    own.counters[TAKEN] = 0
    own.positions[LEFT] = own.positions[TARGET] = solve["left"]
    most = 40.0 if m.dtype == SINGLE else 300.0
    for _ in m.when(solve["repeats"] < 1):
        for j in m.nodes(own.points):
            z = solve["left"] + solve["spacing"] * m.double(j)
            own.spots[j] = m.real(ops.exp(ops.clip(z, -most, most)))
    # A knock-in that is never hit pays its rebate at expiry.
    for _, block in own.each_block(m):
        for j in m.nodes(own.points):
            block.last_layer[j] = rebate_of(m, solve, own.spots[j])
            block.values[j] = block.sources[j] = 0.0
    # A put's payoff comes of its exercise at expiry instead.
    for _ in m.when(abs(solve["flat"]) + abs(solve["level"]) + abs(solve["slope"]) > 0):
        grid = Grid(own.points, solve["left"], solve["spacing"], 1.0, own.spots)
        flat, level, slope = (m.real(solve[name]) for name in ("flat", "level", "slope"))
        for j, share in events.knocked_shares(m, grid, 0.0, 1.0):
            for _, block in own.each_block(m):
                block.values[j] = flat + share * (level + slope * own.spots[j])


def _length(m: BackEnd, segment: Array, solve: Array, taken: Array) -> Array:
    """Of a segment's step, after that many."""
    part = segment["width"] / m.double(segment["steps"] << solve["doublings"])
    u = segment["start"] + part * m.double(taken)
    return segment["horizon"] * (graded(u + part) - graded(u))


def _step(m: BackEnd, own: Memory, solve: Array, place: Array, taken: Array) -> None:
    segment = own.segments[place]
    has_date = taken + 1 >= segment["steps"] << solve["doublings"]
    later = own.segments[ops.where(has_date, ops.minimum(place + 1, solve["last"]), place)]
    dt = _length(m, segment, solve, taken)
    next_dt = _length(m, later, solve, ops.where(has_date, 0, taken + 1))
    cells, mean_move = _move_grid(m, own, solve, segment, dt)
    grid = _grid(m, own, solve).in_vectors(m)

    scale, discount = m.real(0.5 / m.double(own.points)), m.real(ops.expm1(-segment["rate"] * dt))
    strike = m.real(ops.where(segment["anytime"] > 0, 1.0, NEVER))
    ratio = m.real(ops.where(dt > 0, next_dt / dt, 0.0))
    earned, forgone = (m.real(0.5 * next_dt * later[name]) for name in ("rate", "dividend"))
    scale, discount, ratio, earned, forgone = map(
        m.vector, (scale, discount, ratio, earned, forgone)
    )
    tables, variance = own.tables(m), own.variance_step(m, solve, segment)
    multipliers = None if variance else _multipliers(m, own, solve, segment, dt, cells)

    def changed_blocks(values: Array) -> Iterator[tuple[Memory, Array]]:
        """Each block, once its change is in `work`; and the change of the straight line."""
        if not variance:
            line = (values[own.points - 1] - values[0]) * m.real(mean_move / m.double(own.points))
            step.change(m, tables, own.points, multipliers, values, own.work)
            yield own, m.vector(line)
            return
        gap = variance.advance(m, values, own.work, dt, cells, grid.spacing)
        for number, block in own.each_block(m):
            move = mean_move + variance.change(m, number, own.work) / grid.spacing
            yield block, -gap * move / m.double(own.points)

    for layer in m.loop(0, own.layers):
        floor = m.vector(ops.where(layer < 1, strike, NEVER))
        for block, line in changed_blocks(own.layer(layer)):
            values = block.layer(layer)
            for is_kept, condition in (
                (True, has_date & (layer < 1)),
                (False, ~has_date | (layer > 0)),
            ):
                for _ in m.when(condition):
                    for j in m.nodes(own.points):
                        moved, spot, value = own.work[j] * scale + line, grid.spot(j), values[j]
                        held = value + ((value + moved) * discount + moved)
                        value, source = events.exercise_anytime(
                            held, floor - spot, earned - forgone * spot, ratio
                        )
                        values[j] = value if is_kept else value + source
                        if is_kept:
                            block.sources[j] = source


def _multipliers(
    m: BackEnd, own: Memory, solve: Array, segment: Array, dt: Array, cells: Array
) -> Array:
    """This step's. They are found now, unless the problem before has kept them."""
    taken, tables = own.counters[TAKEN], own.tables(m)
    own.counters[TAKEN] = taken + 1
    kept = own.multipliers[solve["keeps"] * taken * step.slot_items(own.points, m.span) :]
    for _ in m.when(solve["repeats"] < 1):
        start = own.exponent_start(solve, segment)
        changes = (start - own.counters[LOADED]) | (own.points - own.counters[LOADED_POINTS])
        for _ in m.when((changes < 0) | (changes > 0)):
            own.counters[LOADED], own.counters[LOADED_POINTS] = start, own.points
            step.load_exponent(
                m, tables, own.points, own.decays[start:], own.phases[start:], own.exponent
            )
        step.find_multipliers(m, tables, own.points, own.exponent, m.real(dt), m.real(cells), kept)
    return kept


def _move_grid(
    m: BackEnd, own: Memory, solve: Array, segment: Array, dt: Array
) -> tuple[Array, Array]:
    """Gives the whole cells that it shifts by in a step, and the mean move in cells."""
    spacing, drift, jump_mean = solve["spacing"], segment["drift"], segment["jump_mean"]
    highest_phase = own.phases[own.exponent_start(solve, segment) + (own.points >> 1)]
    taken_up = highest_phase * spacing * (1 / math.pi)
    left = own.positions[LEFT] - (drift + taken_up) * dt
    target = own.positions[TARGET] - (drift + jump_mean) * dt
    cells = ops.rounded((target - left) / spacing)
    own.positions[LEFT], own.positions[TARGET] = left + cells * spacing, target
    return cells, cells + (jump_mean - taken_up) * dt / spacing


def _grid(m: BackEnd, own: Memory, solve: Array) -> Grid:
    left = own.positions[LEFT]
    growth = m.real(ops.exp(left - solve["left"]))
    return Grid(own.points, left, solve["spacing"], growth, own.spots)


def _on_date(m: BackEnd, own: Memory, solve: Array, place: Array) -> None:
    """A row's today is after all the events of its date, so it is read before they are applied."""
    date, grid = own.segments[place], _grid(m, own, solve)
    first, end = (own.first_reads[solve["reads"] + place + k] for k in (0, 1))
    for _ in m.when(first < end):
        values = m.lane(own.last_layer[solve["block"] * own.points :], solve["lane"])
        anytime = ops.where(own.layers > 1, 0.0, date["anytime"])
        rows = own.places, own.readings, own.order[first:], end - first
        read_rows(m, grid, values, anytime, solve["probe"], *rows)
    for _ in m.when(place < solve["last"]):
        grid = grid.in_vectors(m)
        variance = own.variance_step(m, solve, date)
        for number, block in own.each_block(m):
            decay = own.decays[own.exponent_start(solve, date) + (own.points >> 1)]
            if variance:
                # At v = 0 a kink is smoothed by what flows in, as if at the next node.
                least = ops.maximum(variance.variances(m, number), variance.nodes["variance"][1])
                decay -= 0.5 * least * (math.pi / grid.spacing) * (math.pi / grid.spacing)
            apply_events(m, block, solve, date, grid, decay)
            events.add_source(m, grid, block.values, block.sources)
