"""Fitting all the expiries together, with parameters, a clock and events that depend on the date.

It minimises the sum of the quotes' weighted squared errors in volatility points, plus

    (PENALTY error)^2 (quotes per expiry) * sum over neighbouring pieces of (their change)^2

where a change is about relative, as in `space`, and `error` is the fit's own root mean square. So
the penalty fades as the fit improves, and is 0 for quotes that the model can match. It is renewed
between fits. Under a stochastic variance each piece also has a speed for the model's clock, while
`v0` and `kappa` are common to all. Without a term structure every parameter is common.
"""

import dataclasses
from dataclasses import dataclass

import numpy as np

from vg_pinn.calibration import trading_days
from vg_pinn.calibration.fitting import volatility_errors
from vg_pinn.calibration.least_squares import Minimum, Residuals, minimise
from vg_pinn.calibration.quote_pricer import CORRECTION
from vg_pinn.calibration.space import Space
from vg_pinn.calibration.surface_prices import SurfacePricer
from vg_pinn.calibration.trading_days import Calendar
from vg_pinn.errors import InputError
from vg_pinn.models.clock import CALENDAR, Clock
from vg_pinn.models.piecewise import Event, Piecewise
from vg_pinn.models.piecewise_heston import piecewise
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import FloatColumns, Floats, Indices

PENALTY = 0.25
# Where there are speeds: the pull of each piece towards the first guess and a speed of 1, as a
# share of that penalty. It holds what the quotes leave open, such as the scale that the two share.
_PULL = 0.3
_COMMON = ("v0", "kappa")
# The ranges of a piece's speed, of a closed day's weight, and of an event's move.
SPEEDS, WEIGHTS, MOVES = (0.01, 100.0), (0.01, 2.0), (0.0, 1.0)
_LOG_SPEEDS = np.log(SPEEDS[1] / SPEEDS[0])
# A move's change counts as relative to this.
_USUAL_MOVE = 0.05


@dataclass(frozen=True)
class Surface:
    """A point of the search. Piece i lasts until `ends[i]`, and has a row of `points` in the space.

    `weight` is that of a closed day, `moves` are the events', and `guess` is the first point.
    """

    space: Space
    calendar: Calendar
    in_pieces: bool
    ends: Floats
    points: Floats
    speeds: Floats
    weight: float
    moves: Floats
    guess: Floats

    @property
    def parameters(self) -> dict[str, Floats]:
        return self.space.parameters(self.space.coordinates(self.points))

    @property
    def process(self) -> Piecewise:
        p, count = self.parameters, len(self.ends) if self.in_pieces else 1
        sets = [{name: float(column[i]) for name, column in p.items()} for i in range(count)]
        closed = self.calendar.closed
        clock = Clock(np.append(0, self.ends[:-1]), self.speeds)
        clock *= closed.clock(self.weight) if closed else CALENDAR
        events = list(map(Event, self.calendar.events.values(), self.moves.tolist()))
        return piecewise(self.space.process, self.ends[:count].tolist(), sets, clock, events)

    def at(self, ends: Floats) -> "Surface":
        """With pieces that end then, each like the one of its own that holds at its end."""
        own = np.minimum(np.searchsorted(self.ends, ends), len(self.ends) - 1)
        return dataclasses.replace(
            self, ends=ends, points=self.points[own], speeds=self.speeds[own]
        )


class Unknowns:
    """A surface as one point of a unit cube.

    A piece's inputs are its point, its speed, and the weight. `places` says, by piece and input,
    which unknown that is, or has -1 if it is not fitted. The moves come last.
    """

    def __init__(self, surface: Surface) -> None:
        self.surface, space, pieces = surface, surface.space, len(surface.ends)
        has_speeds = surface.in_pieces and Supply.VARIANCE in space.process.supplies
        own = [surface.in_pieces and not (has_speeds and k in _COMMON) for k in space.region.box]
        fitted = [*(space.length > 0), has_speeds, surface.calendar.closed is not None]
        self.places: Indices = np.full((pieces, len(fitted)), -1)
        self.count = 0
        for place, is_own in enumerate([*own, True, False]):
            if fitted[place]:
                self.places[:, place] = self.count + np.arange(pieces) * is_own
                self.count = int(self.places.max()) + 1
        self.moves = slice(self.count, self.count + len(surface.moves))
        self.count, self.has_speeds = self.moves.stop, has_speeds
        # What a distance in each input is multiplied by, to be about a relative change.
        self.lengths = np.append(space.length, [_LOG_SPEEDS, np.ptp(WEIGHTS)])

    def inputs(self, surface: Surface) -> Floats:
        speeds = np.log(surface.speeds / SPEEDS[0]) / _LOG_SPEEDS
        weight = np.full(len(speeds), (surface.weight - WEIGHTS[0]) / np.ptp(WEIGHTS))
        return np.column_stack([surface.points, speeds, weight])

    def packed(self, surface: Surface) -> Floats:
        point, fitted = np.empty(self.count), self.places >= 0
        # The first piece's value of a common input is written last.
        point[self.places[fitted][::-1]] = self.inputs(surface)[fitted][::-1]
        point[self.moves] = surface.moves / MOVES[1]
        return point

    def inputs_at(self, point: Floats) -> Floats:
        return np.where(
            self.places >= 0, np.append(point, 0)[self.places], self.inputs(self.surface)
        )

    def unpacked(self, point: Floats) -> Surface:
        inputs = self.inputs_at(point)
        speeds, weights = _speed_and_weight(inputs)
        return dataclasses.replace(
            self.surface,
            points=inputs[:, :-2],
            speeds=speeds if self.has_speeds else self.surface.speeds,
            weight=float(weights[0]),
            moves=point[self.moves] * MOVES[1],
        )

    def gathered(self, by_input: Floats) -> Floats:
        """Derivatives by row and unknown, from those by row, piece and input."""
        found = np.zeros((len(by_input), self.count))
        for place, own in enumerate(self.places.T):
            if own[0] >= 0 and own[0] == own[-1]:
                found[:, own[0]] = by_input[:, :, place].sum(axis=1)
            elif own[0] >= 0:
                found[:, own[0] : own[-1] + 1] = by_input[:, :, place]
        return found


def _speed_and_weight(inputs: Floats) -> tuple[Floats, Floats]:
    speed, weight = inputs[..., -2], inputs[..., -1]
    return SPEEDS[0] * np.exp(_LOG_SPEEDS * speed), WEIGHTS[0] + np.ptp(WEIGHTS) * weight


class SurfaceObjective:
    """The quotes' errors come first among the residuals. `anchor` is a surface and its weight."""

    def __init__(
        self, start: Surface, quotes: FloatColumns, anchor: tuple[Surface, float] | None
    ) -> None:
        self.quotes, self.anchor, self.space = quotes, anchor, start.space
        self.pricer = SurfacePricer(self.space.process, quotes)
        ends, calendar = self.pricer.ends, start.calendar
        self.unknowns = Unknowns(start.at(ends))
        self.closed = calendar.closed.shares(ends)[:, None] if calendar.closed else None
        self.has_event = 1.0 * (np.array(list(calendar.events.values())) < ends[:, None])
        self.scale = np.sqrt(quotes["weight"])

    def errors(self, point: Floats) -> tuple[Floats, Floats]:
        """Unweighted, in volatility points; and their Jacobian."""
        unknowns, space, q = self.unknowns, self.space, self.quotes
        inputs = space.nudged(unknowns.inputs_at(point))
        p, (speeds, weights) = (
            space.parameters(space.coordinates(inputs[..., :-2])),
            _speed_and_weight(inputs),
        )
        if not space.is_valid(p).all():
            return np.full(len(self.scale), np.nan), np.zeros((len(self.scale), unknowns.count))
        times = np.diff(self.pricer.ends, prepend=0)[:, None] * speeds
        if self.closed is not None:
            times *= trading_days.speed(self.closed, weights)
        moves = point[unknowns.moves] * MOVES[1]
        prices = self.pricer(p, times, self.has_event @ moves**2)
        errors, vega = volatility_errors(q, prices.price + q.get(CORRECTION, 0.0))
        jacobian = unknowns.gathered(prices.by_piece)
        by_move = self.has_event[self.pricer.expiry] * (2 * MOVES[1] * moves)
        jacobian[:, unknowns.moves] = prices.by_variance[:, None] * by_move
        return errors, jacobian / vega[:, None]

    def residuals(self, error: float) -> Residuals:
        """With the penalty for a fit of that `error`."""
        rows, targets = self._penalties(error)

        def at(points: Floats) -> tuple[Floats, Floats]:
            (point,) = points
            errors, jacobian = self.errors(point)
            excesses, slopes = self._excesses(point)
            values = np.concatenate([self.scale * errors, excesses, rows @ point - targets])
            return values[None], np.vstack([self.scale[:, None] * jacobian, slopes, rows])[None]

        return at

    def minimum(self, start: Surface, error: float, tolerance: float) -> Minimum:
        with np.errstate(all="ignore"):
            first = self.unknowns.packed(start.at(self.pricer.ends))[None]
            found = minimise(self.residuals(error), first, tolerance, 100, 1e-3)
        if not np.isfinite(found.cost):
            name = self.space.process.name
            raise InputError(f"{name} cannot price these quotes by date: try another --model.")
        return found

    def _excesses(self, point: Floats) -> tuple[Floats, Floats]:
        """Of each piece over the space's limits."""
        inputs = self.unknowns.inputs_at(point)
        pieces, count = len(inputs), inputs.shape[1] - 2
        values, slopes = (own[:, count:] for own in self.space.derived(inputs[:, :count]))
        by_input = np.zeros((pieces, values.shape[1], *inputs.shape))
        by_input[np.arange(pieces), :, np.arange(pieces), :count] = slopes
        return values.ravel(), self.unknowns.gathered(by_input.reshape(-1, *inputs.shape))

    def _penalties(self, error: float) -> tuple[Floats, Floats]:
        """Residuals that are linear in the point: their rows, and what those should give."""
        unknowns, (pieces, inputs) = self.unknowns, self.unknowns.places.shape
        each = np.eye(pieces * inputs).reshape(-1, pieces, inputs) * unknowns.lengths
        own = unknowns.gathered(each).reshape(pieces, inputs, -1)
        per_expiry = len(self.scale) / pieces
        strength = PENALTY * error * np.sqrt(per_expiry) * unknowns.surface.in_pieces
        pulled = _PULL * strength * unknowns.has_speeds * own[:, :-1].reshape(-1, unknowns.count)
        first = unknowns.surface
        guess = dataclasses.replace(
            first, points=np.tile(first.guess, (pieces, 1)), speeds=np.ones(pieces)
        )
        rows = [strength * np.diff(own, axis=0).reshape(-1, unknowns.count), pulled]
        targets = [np.zeros(len(rows[0])), pulled @ unknowns.packed(guess)]
        if self.anchor:
            surface, weight = self.anchor
            moves = np.eye(unknowns.count)[unknowns.moves] * (
                np.sqrt(pieces) * MOVES[1] / _USUAL_MOVE
            )
            held = np.sqrt(weight * per_expiry) * np.vstack(
                [own.reshape(-1, unknowns.count), moves]
            )
            rows, targets = (
                [*rows, held],
                [*targets, held @ unknowns.packed(surface.at(self.pricer.ends))],
            )
        table = np.vstack(rows)
        return table[table.any(axis=1)], np.concatenate(targets)[table.any(axis=1)]
