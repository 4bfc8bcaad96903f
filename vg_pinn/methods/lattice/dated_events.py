"""Which of the `events` happen on a segment's date, and in what order."""

from vg_pinn.methods.lanes.routine import BackEnd
from vg_pinn.methods.lattice import events
from vg_pinn.methods.lattice.events import NEVER, Grid
from vg_pinn.methods.lattice.memory import Memory
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array


def apply_events(
    m: BackEnd, own: Memory, solve: Array, date: Array, grid: Grid, highest_decay: Array
) -> None:
    """Backward in time. On one date a share goes ex, then is watched, and then may be exercised."""
    since, side = date["exercise"], date["watched"] * solve["side"]
    for _ in m.when(since > 0):
        # A kink that the process has not smoothed since the last date was mended then.
        new = -ops.expm1(since * ops.minimum(highest_decay, -1e-9))
        events.exercise_now(m, grid, own.values, own.work, new)
    far_side = side * solve["far_side"]
    for barrier, own_side in ((solve["barrier"], side), (solve["far_barrier"], far_side)):
        for _ in m.when(abs(own_side) > 0):
            # An American holder takes the payoff just before a knock-out.
            strike = m.real(ops.where(solve["american"] > 0, 1.0, NEVER))
            for j, share in events.knocked_shares(m, grid, barrier, own_side):
                spot, value = grid.spot(j), own.last_layer[j]
                out = ops.maximum(rebate_of(m, solve, spot), strike - spot)
                knocked = ops.where(own.layers > 1, own.values[j], out)
                own.last_layer[j] = value + share * (knocked - value)
    cash = date["cash"] * solve["per_strike"]
    for _ in m.when(cash > 0):
        for layer in m.loop(0, own.layers):
            events.pay_dividend(m, grid, own.layer(layer), own.work, cash, solve)
        # Only a call can gain from exercise just before an ex-date.
        gains = (solve["sign"] < 0) & (solve["american"] > 0)
        for _ in m.when(gains):
            events.exercise_now(m, grid, own.values, own.work, m.double(gains))


def rebate_of(m: BackEnd, solve: Array, spot: Array) -> Array:
    """In the put's units, which for a call are shares."""
    return m.real(solve["rebate"]) * ops.where(solve["sign"] > 0, 1.0, spot)
