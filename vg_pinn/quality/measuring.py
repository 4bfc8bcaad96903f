"""Measures a network against the reference pricer, at the options where it is likeliest to err.

A point of a unit cube gives a parameter set: the maturity, the rates, the kind and the model's
parameters. Each set is measured at many spots, which one solution on a grid serves together.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, exercise_can_pay
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.methods.base import ERROR, Accuracy, Names, Values
from vg_pinn.methods.greeks import PRICE
from vg_pinn.methods.neural.bounds import Bound
from vg_pinn.methods.neural.kernels import Checks
from vg_pinn.methods.neural.method import Limits
from vg_pinn.models.scales import PriceScales
from vg_pinn.networks.premium import as_put
from vg_pinn.numerics.columns import FloatColumns, Floats, Mask
from vg_pinn.numerics.ops import select_rows
from vg_pinn.options import Options
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import units
from vg_pinn.quality.plans import Plan, plan_for
from vg_pinn.quality.rows import contract_axes, contract_columns, on_live_side
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config

# In ln(spot / strike): the spots that the promise covers, and all that are ever measured.
PROMISED, FARTHEST = math.log(4), math.log(100)
# Of the coordinates at a face of the cube, this share lies just off it, by 1e-4 to 1e-1.
_OFF_FACE_SHARE = 0.25
# Of each kind, in a set.
_SPOTS = 8
# Of a book's ln(spot / strike), in deviations of the law.
_LISTED_SPREAD = 1.5
# Spots close in on an exercise boundary this much more than on a kink.
_CLIFF = 0.01
_NAMES = ("price", "delta", "gamma")
# Errors worth a second look: as a share of the bound, or of the strike; and in delta.
_SHARE_OF_BOUND, _LARGE_ERROR, _LARGE_DELTA_ERROR = 0.4, 1e-5, 0.0025
# Where a second look is dear, a large error is this many times the plan's `undoubted_error`.
_LARGE_IN_UNDOUBTED = 20
# An error is in doubt below this many times the reference's own.
_DOUBT = 3
# As a share of the strike.
_NEGLIGIBLE_PREMIUM = 5e-7


@dataclass(frozen=True)
class Measurements:
    """`options` are rank-1 columns, a set after a set. `errors` holds their sizes by name, and NaN
    where one was not measured, or the reference pricer gave no value.

    The price's is in price units, for a digital as if it paid the strike. Gamma's is a share of the
    true gamma, or if that is larger, of Black-Scholes's at the money with the same variance.
    """

    options: dict[str, Floats]
    errors: dict[str, Floats]
    sets: int

    @property
    def log_spots(self) -> Floats:
        return np.log(self.options["spot"] / self.options["strike"])

    @property
    def promised(self) -> Mask:
        return np.abs(self.log_spots) <= PROMISED + 1e-12


@dataclass(frozen=True)
class ErrorMeter:
    """For what one of the router's networks prices."""

    router: Router
    role: str
    # Gives the price's error that rows are expected to stay within, while a bound is being fitted.
    expected: Callable[[FloatColumns], Floats] | None = None

    @property
    def config(self) -> Config:
        return self.router.run.roles[self.role].config

    @property
    def plan(self) -> Plan:
        return plan_for(self.role, self.config.process)

    @property
    def bound(self) -> Bound | None:
        return self.router.network.networks.bounds.get(self.role)

    @functools.cached_property
    def axes(self) -> tuple[str, ...]:
        market = (*paper.MARKET_RANGES, "kind", "logarithmic", "far")
        return (*market, *self.config.region.box, *contract_axes(self.role))

    def error_bounds(self, columns: FloatColumns) -> Floats:
        """In the unit of a measured price's error."""
        bounds = self.router.values_by(True, self._options(columns), ("price", ERROR))[ERROR]
        return bounds * self._in_strikes(columns)

    def uniform_rows(self, count: int, seed: Sequence[int]) -> dict[str, Floats]:
        """Puts and calls over the whole domain, at the spots that the promise covers."""
        axes = dict.fromkeys(contract_axes(self.role), (0, 1))
        box = {"spot": (-PROMISED, PROMISED), "sign": (-1, 1), **self.config.ranges, **axes}
        rows = self.config.region.fill(count, box, seed)
        rows |= contract_columns(
            self.config, self.role, {k: rows.pop(k) for k in axes}, len(rows["sign"])
        )
        rows |= {"spot": paper.STRIKE * np.exp(rows["spot"]), "sign": np.sign(rows["sign"])}
        return on_live_side(rows)

    def usual_rows(self, count: int, seed: Sequence[int]) -> dict[str, Floats]:
        """Half are uniform. The others are more like a book's: shorter, and nearer the money."""
        uniform, random = self.uniform_rows(count // 2, seed), np.random.default_rng(seed)
        listed = self._sets(random.random((count - count // 2, len(self.axes))))
        shortest = min(1 / DAYS_IN_YEAR, self.config.ranges["maturity"][1])
        tau = listed["maturity"] = np.maximum(listed["maturity"], shortest)
        deviation = np.sqrt(self.config.process.total_variance(tau, listed))
        logs = np.clip(random.normal(0, _LISTED_SPREAD * deviation), -PROMISED, PROMISED)
        listed = on_live_side(listed | {"spot": paper.STRIKE * np.exp(logs)})
        return {name: np.concatenate([uniform[name], listed[name]]) for name in uniform}

    def random_points(self, count: int, random: np.random.Generator) -> Floats:
        """Half are uniform. The others lie at faces of the cube, some at nearly all of them."""
        points = random.random((count, len(self.axes)))
        chance = np.where(np.arange(count) % 2, random.random(count), 0)[:, None]
        snapped = (random.random(points.shape) < chance) & (np.array(self.axes) != "far")
        is_off = random.random(points.shape) < _OFF_FACE_SHARE
        clearance = is_off * 10 ** random.uniform(-4, -1, points.shape)
        return np.where(snapped, np.abs((points > 0.5) - clearance), points)

    def pool(self, sets: int, random: np.random.Generator) -> tuple[Floats, Measurements]:
        """Random points, and what is measured there."""
        points = self.random_points(sets, random)
        first, rest = np.split(points, [math.ceil(self.plan.greek_share * sets)])
        parts = [self.measure(some, random, some is first) for some in (first, rest) if len(some)]
        options = {k: np.concatenate([part.options[k] for part in parts]) for k in parts[0].options}
        errors = {k: np.concatenate([part.errors[k] for part in parts]) for k in _NAMES}
        return points, Measurements(options, errors, sets)

    def measure(
        self, points: Floats, random: np.random.Generator, greeks: bool, near: Floats | None = None
    ) -> Measurements:
        """`near` holds a ln(spot / strike) for each set, around which to look closely. Greeks that
        cost next to nothing are measured unasked."""
        sets = self._sets(points)
        far = points[:, self.axes.index("far")] < self.plan.far_share
        logs = self._log_spots(sets, np.where(far[:, None], FARTHEST, PROMISED), random, near)
        options = {name: np.repeat(column, logs.shape[1]) for name, column in sets.items()}
        options["spot"] = paper.STRIKE * np.exp(logs.ravel())
        options = on_live_side(options)
        names = _NAMES if greeks or self.plan.greek_share == 1 else PRICE
        unmeasured = dict.fromkeys(_NAMES, np.full(logs.size, np.nan))
        return Measurements(options, unmeasured | self._errors(options, names), len(points))

    def _errors(self, columns: FloatColumns, names: Names) -> dict[str, Floats]:
        """A search would home in on the errors of a coarse grid. So a row whose error is more than
        expected, and could be the grid's own, is solved again more finely."""
        network = self.router.values_by(True, self._options(columns), names)
        true = self._reference(columns, names, self.plan.accuracy)

        def error(name: str) -> Floats:
            return np.abs(np.nan_to_num(network[name], nan=np.inf) - true[name])

        if self.plan.finer_accuracy:
            size, expected = error("price"), (self.expected or self._usual_errors)(columns)
            in_doubt = (expected < size) & (size < _DOUBT * true[ERROR])
            if "delta" in names and not self.plan.undoubted_error:
                in_doubt |= error("delta") > _LARGE_DELTA_ERROR
            if in_doubt.any():
                some = select_rows(columns, in_doubt)
                for name, column in self._reference(some, names, self.plan.finer_accuracy).items():
                    true[name][in_doubt] = column
        errors = {name: error(name) for name in names}
        errors["price"] *= self._in_strikes(columns)
        if "gamma" in names:
            variance = self.config.process.total_variance(columns["maturity"], columns)
            at_the_money = 1 / (columns["strike"] * np.sqrt(2 * np.pi * variance))
            errors["gamma"] /= np.maximum(np.abs(true["gamma"]), at_the_money)
        return errors

    def _usual_errors(self, columns: FloatColumns) -> Floats:
        """A share of the bound; or without one, of the strike."""
        if self.bound:
            return _SHARE_OF_BOUND * self.error_bounds(columns)
        return self.large_errors(columns)

    def large_errors(self, columns: FloatColumns) -> Floats:
        return (
            max(_LARGE_ERROR, _LARGE_IN_UNDOUBTED * self.plan.undoubted_error) * columns["strike"]
        )

    def _reference(self, columns: FloatColumns, names: Names, accuracy: Accuracy) -> Values:
        if self.role != AMERICAN:
            return self.router.values_by(False, self._options(columns), (*names, ERROR), accuracy)
        # Exercise cannot earn more than this interest. Where that is nothing a grid is dear, and
        # less exact than the European price.
        has_premium = as_put(columns)["rate"] * columns["maturity"] > _NEGLIGIBLE_PREMIUM
        options = self._options({**columns, "american": 1.0 * has_premium})
        true = self.router.values_by(False, options, (*names, ERROR), accuracy)
        true["price"] = np.maximum(true["price"], exercise_value(columns))
        if "delta" in names:
            # "auto" routes these rows whatever their own delta, so it need not be fitted.
            european = self._options({**columns, "american": 0.0 * has_premium})
            is_good = self.router.network.accepts(european, Limits(Checks(delta=True), {}))
            true["delta"][~is_good] = np.nan
        return true

    def _options(self, columns: FloatColumns) -> Options:
        return Options.of(self.router.model, columns)

    def _in_strikes(self, columns: FloatColumns) -> Floats:
        return columns["strike"] / units(self.router, columns)

    def _sets(self, points: Floats) -> dict[str, Floats]:
        unit, region = dict(zip(self.axes, points.T, strict=True)), self.config.region
        coordinates = region.pulled_inside(region.spread(unit, unit["logarithmic"] < 0.4))
        sets = region.process.from_coordinates(coordinates)
        for name in ("rate", "dividend"):
            sets[name] = np.interp(unit[name] ** 1.5, (0, 1), self.config.ranges[name])
        # Quadratic, and far steeper in the last tenth of the way to expiry.
        share = unit["maturity"] ** 2 * np.minimum(1, 10 * unit["maturity"]) ** 3
        longest = self.config.ranges["maturity"][1]
        sets["maturity"] = np.clip(longest * share, min(self.plan.shortest_maturity, longest), None)
        sets["sign"] = np.where(unit["kind"] < 0.5, 1.0, -1.0)
        if self.role == AMERICAN:
            # With no rate to earn there is no premium. The hard case is next to none.
            for name, sign in (("rate", 1), ("dividend", -1)):
                least = min(1e-5, self.config.ranges[name][1])
                sets[name] = np.where(
                    sets["sign"] == sign, np.maximum(sets[name], least), sets[name]
                )
        return (
            sets
            | {"spot": np.ones(len(points))}
            | contract_columns(self.config, self.role, unit, len(points))
        )

    def _log_spots(
        self, sets: FloatColumns, limit: Floats, random: np.random.Generator, near: Floats | None
    ) -> Floats:
        """Across the range, across the law's body, beside the kink, and beside one more place: the
        exercise boundary, the barrier, or the body's middle."""
        count, tau = _SPOTS, sets["maturity"]
        scales = PriceScales(*(s[:, None] for s in PriceScales.of(self.config.process, sets, tau)))
        carry = ((sets["rate"] - sets["dividend"]) * tau)[:, None]
        deviation = np.sqrt(self.config.process.total_variance(tau, sets))[:, None]

        def even() -> Floats:
            return (np.arange(count) + random.random((len(tau), count))) / count

        def beside(place: Floats) -> Floats:
            u = 2 * even() - 1
            return place + np.sign(u) * 3 * deviation * 0.003 ** (1 - np.abs(u))

        other: Floats = scales.middle - carry
        lines = []
        if self.role == AMERICAN:
            boundary = self.router.log_boundaries(True, self._options(sets))
            other = np.where(exercise_can_pay(sets), boundary, 0)[:, None]
            # Errors end in a cliff between the network's boundary and the true one.
            lines.append(other + _CLIFF * beside(0 * other))
        if self.role == BARRIER:
            other = np.log(sets["barrier"] / sets["strike"])[:, None]
            lines.append(beside(other + scales.kink - carry))
        body = scales.middle + scales.offset(1.3 * np.log(1 / even() - 1))
        lines += [
            1.05 * limit * (2 * even() - 1),
            body - carry,
            beside(scales.kink - carry),
            beside(other),
        ]
        if near is not None:
            lines += [near[:, None], near[:, None] + 0.3 * beside(0 * other)]
        logs = np.hstack(lines)
        # What falls far outside is spread over the range again.
        anywhere = limit * random.uniform(-1, 1, logs.shape)
        return np.clip(np.where(np.abs(logs) > 1.1 * limit, anywhere, logs), -limit, limit)
