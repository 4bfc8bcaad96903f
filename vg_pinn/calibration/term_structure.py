"""From a fit of one parameter set to a fitted `Surface`, and its errors on quotes left out."""

import dataclasses
from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.calibration.controls import Earlier
from vg_pinn.calibration.fitting import LEAST_NOISE, Optimum, covariance_root, edge_warnings, rms
from vg_pinn.calibration.least_squares import Minimum
from vg_pinn.calibration.quote_pricer import (
    CORRECTION,
    CORRECTION_ROUNDS,
    SETTLED_CORRECTION,
    QuotePricer,
)
from vg_pinn.calibration.space import Space
from vg_pinn.calibration.surface import MOVES, WEIGHTS, Surface, SurfaceObjective
from vg_pinn.calibration.trading_days import Calendar
from vg_pinn.errors import InputError
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.support.progress import progress_bar

_FIRST_WEIGHT, _FIRST_MOVE = 0.5, 0.03
# The penalty is renewed until the error falls to no less than this share, or is next to nothing.
_ROUNDS, _STILL_FALLING, _NO_ERROR = 8, 0.75, 1e-6
# Of the sum of squares: on the way, and at the end.
_ROUGH, _FINE = 0.1, 0.01


@dataclass(frozen=True)
class SurfaceFit:
    """`error` is the one that set the last penalty. The quotes have their last CORRECTION."""

    model: QuotePricer
    surface: Surface
    quotes: FloatColumns
    anchor: tuple[Surface, float] | None
    error: float
    found: Minimum

    def left_out_errors(self) -> dict[str, Any]:
        """In volatility points, of quotes that a new fit did not see: each inner expiry in turn,
        and then every other strike. None where there are too few."""
        maturity, ends = self.quotes["maturity"], self.surface.ends
        order = np.lexsort((self.quotes["strike"], maturity))
        ranks = np.empty(len(order), int)
        ranks[order] = np.arange(len(order)) - np.searchsorted(maturity, maturity[order])
        tests = [*(maturity == end for end in ends[1:-1]), ranks % 2 == 1]
        *expiries, strikes = map(
            self._unseen, progress_bar("leaving quotes out", iterable=tests, delay=2, leave=False)
        )
        return {
            "expiries": _finite_rms(np.concatenate(expiries)) if expiries else None,
            "strikes": _finite_rms(strikes),
            "by_expiry": [None, *map(_finite_rms, expiries), None][: len(ends)],
        }

    def _unseen(self, rows: Mask) -> Floats:
        kept = SurfaceObjective(self.surface, select_rows(self.quotes, ~rows), self.anchor)
        try:
            surface = kept.unknowns.unpacked(
                kept.minimum(self.surface, self.error, _FINE / 10).point
            )
        except InputError:
            return np.full(rows.sum(), np.nan)
        return _errors(surface, self.quotes)[rows]

    def estimates(self) -> tuple[dict[float, Optimum], dict[str, Any]]:
        """Each piece's parameters; and the clock and the events, as calibration.json has them."""
        surface = self.surface
        # Without the anchor, which says nothing of how well the quotes fix a parameter.
        free = SurfaceObjective(surface, self.quotes, None)
        with np.errstate(all="ignore"):
            jacobian = free.residuals(self.error)(self.found.point[None])[1][0]
        unknowns = free.unknowns
        root = np.vstack([covariance_root(np.nan_to_num(jacobian)), np.zeros(unknowns.count)])
        spreads = np.linalg.norm(root, axis=1)
        clock, about_clock = self._clock(float(spreads[unknowns.places[0, -1]] * np.ptp(WEIGHTS)))
        events, about_events = self._events(spreads[unknowns.moves] * MOVES[1])
        extras = {"clock": clock, "events": events, "warnings": about_clock + about_events}
        return self._optima(root[unknowns.places[:, : surface.points.shape[1]]]), extras

    @property
    def _noise(self) -> float:
        return _finite_rms(self.found.residuals[: len(self.quotes["mid"])]) or 0.0

    def _optima(self, roots: Floats) -> dict[float, Optimum]:
        """`roots` has a root of each piece's covariance, for quotes with errors of 1."""
        surface, p, optima = self.surface, self.surface.parameters, {}
        slopes = surface.space.derived(surface.points)[1][:, : surface.points.shape[1]]
        errors = self._noise * np.linalg.norm(slopes @ roots, axis=2)
        for piece, end in enumerate(surface.ends):
            own = {name: float(column[piece]) for name, column in p.items()}
            doubts = dict(zip(own, errors[piece].tolist(), strict=True))
            optima[end] = Optimum({}, own, doubts, edge_warnings(self.model, own), True)
        return optima

    def _clock(self, spread: float) -> tuple[dict[str, Any] | None, list[str]]:
        """With its warnings. Pieces could take up a closed day's weight, which then rests on the
        penalty. So there, what counts is whether the expiries tell the two apart."""
        surface, closed = self.surface, self.surface.calendar.closed
        if not closed:
            return None, []
        clock = {"weight": surface.weight, "standard_error": self._noise * spread}
        clock |= {k: getattr(closed, k) for k in ("exchange", "weekend", "holidays")}
        is_even = np.ptp(closed.shares(surface.ends)) < 0.05
        is_vague = max(self._noise, LEAST_NOISE) * spread > 0.25
        warning = (
            "the weight of a closed day is poorly determined: it needs expiries on both "
            "sides of a near weekend."
        )
        return clock, [warning] if (is_even if surface.in_pieces else is_vague) else []

    def _events(self, spreads: Floats) -> tuple[list[dict[str, Any]], list[str]]:
        """Likewise for the events' moves."""
        surface, dates, events, warnings = self.surface, self.surface.calendar.events, [], []
        pieces = np.searchsorted(surface.ends, list(dates.values())).tolist()
        found = zip(dates.items(), pieces, surface.moves.tolist(), spreads.tolist(), strict=True)
        for (date, time), piece, move, spread in found:
            error = self._noise * spread
            events.append({"date": date, "time": time, "move": move, "standard_error": error})
            is_alone = len(surface.ends) > 1 and pieces.count(piece) == 1
            is_vague = max(self._noise, LEAST_NOISE) * spread > 0.5 * max(move, 0.005)
            if not is_alone if surface.in_pieces else is_vague:
                warnings.append(
                    f"the move on {date} is poorly determined: it needs an expiry before that day, "
                    "and one between it and any other event."
                )
        return events, warnings


def fit_surface(
    model: QuotePricer,
    quotes: FloatColumns,
    calendar: Calendar,
    in_pieces: bool,
    start: Optimum | None,
) -> SurfaceFit:
    """From that fit of one set, or without one, from the model's earlier fit."""
    ends, model = np.unique(quotes["maturity"]), model.widened()
    for date in (date for date, time in calendar.events.items() if time >= ends[-1]):
        raise InputError(f"--event {date} is after the last expiry that is fitted: drop it.")
    space, earlier = Space(model.region, model.controls.bounds), model.controls.earlier
    moves = np.full(len(calendar.events), _FIRST_MOVE)
    points = np.tile(space.points(start.coordinates) if start else 0.5, (len(ends), 1))
    surface = Surface(
        space,
        calendar,
        in_pieces,
        ends,
        points,
        np.ones(len(ends)),
        _FIRST_WEIGHT,
        moves,
        points[0],
    )
    anchor = None
    if earlier:
        before = _as_before(surface, earlier)
        anchor = (before, earlier.anchor) if earlier.anchor else None
        points = np.clip(before.points, 0, 1)
        surface = dataclasses.replace(before, points=points, guess=np.median(points, axis=0))

    quotes = dict(quotes)
    is_plain = not (quotes["american"].any() or model.underlying.cash_dividends)
    error = None
    for turn in range(1 if is_plain else CORRECTION_ROUNDS + 1):
        if not is_plain:
            correction = _correction(model, quotes, surface)
            change = np.abs(correction - quotes.get(CORRECTION, 0.0)) / quotes["vega"]
            if turn and change.max() < SETTLED_CORRECTION:
                break
            quotes[CORRECTION] = correction
        surface, error, found = _refitted(surface, quotes, anchor, error)
    return SurfaceFit(model, surface, quotes, anchor, error or 0.0, found)


def _refitted(
    surface: Surface,
    quotes: FloatColumns,
    anchor: tuple[Surface, float] | None,
    error: float | None,
) -> tuple[Surface, float, Minimum]:
    """With a penalty that follows the error down."""
    objective, count = SurfaceObjective(surface, quotes, anchor), len(quotes["mid"])
    error = error or _finite_rms(objective.scale * _errors(surface, quotes)) or 1.0
    for _ in range(_ROUNDS if surface.in_pieces else 0):
        found = objective.minimum(surface, error, _ROUGH)
        surface, before, error = (
            objective.unknowns.unpacked(found.point),
            error,
            _finite_rms(found.residuals[:count]) or 0.0,
        )
        if not _NO_ERROR < error < _STILL_FALLING * before:
            break
    found = objective.minimum(surface, error, _FINE if surface.in_pieces else 1e-5)
    return objective.unknowns.unpacked(found.point), error, found


def _as_before(surface: Surface, earlier: Earlier) -> Surface:
    """With the earlier fit's values, each on its own dates."""
    middles, fit = surface.ends - np.diff(surface.ends, prepend=0) / 2, earlier.fit
    middles = middles if surface.in_pieces else np.full_like(middles, np.median(middles))
    has_speeds = surface.in_pieces and fit.term_structure
    return dataclasses.replace(
        surface,
        points=surface.space.points(earlier.coordinates(surface.space.process, middles)),
        speeds=fit.speeds[earlier.places(middles)] if has_speeds else surface.speeds,
        weight=fit.weight or surface.weight,
        moves=np.array(
            [
                fit.events[k].move if k in fit.events else _FIRST_MOVE
                for k in surface.calendar.events
            ]
        ),
    )


def _correction(model: QuotePricer, quotes: FloatColumns, surface: Surface) -> Floats:
    """What early exercise and cash dividends add to the European prices."""
    exact = model.under(process := surface.process)
    p = dict(process.sets[0])
    return np.nan_to_num(exact.values(quotes, p)["price"] - exact.european_prices(quotes, p))


def _errors(surface: Surface, quotes: FloatColumns) -> Floats:
    objective = SurfaceObjective(surface, quotes, None)
    with np.errstate(all="ignore"):
        return objective.errors(objective.unknowns.packed(objective.unknowns.surface))[0]


def _finite_rms(values: Floats) -> float | None:
    value = rms(values) if len(values) else np.nan
    return value if np.isfinite(value) else None
