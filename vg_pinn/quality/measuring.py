"""Options at which to measure a network: a point of a unit cube gives all but the spot."""

from dataclasses import dataclass

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, exercise_can_pay
from vg_pinn.methods.base import USUAL_ACCURACY, Accuracy
from vg_pinn.models.scales import PriceScales
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.options import Options
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import both_methods, units
from vg_pinn.quality.plans import PLANS, Plan
from vg_pinn.quality.rows import contract_axes, contract_columns, on_live_side
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config

# In ln(spot / strike): the spots that the promise covers, and all that are ever probed.
PROMISED, FARTHEST = np.log(4), np.log(100)


@dataclass(frozen=True)
class Measurements:
    """`options` are rank-1 columns, a set after a set. `errors` are sizes in price units, for a
    digital as if it paid the strike, and are NaN where the reference pricer gave no price."""

    options: dict[str, Array]
    errors: Array

    @classmethod
    def joined(cls, parts: list["Measurements"]) -> "Measurements":
        options = {k: np.concatenate([p.options[k] for p in parts]) for k in parts[0].options}
        return cls(options, np.concatenate([part.errors for part in parts]))

    def rows(self, rows: Array) -> "Measurements":
        return Measurements(select_rows(self.options, rows), self.errors[rows])

    @property
    def promised(self) -> Array:
        return np.abs(np.log(self.options["spot"] / self.options["strike"])) <= PROMISED + 1e-12


@dataclass(frozen=True)
class ErrorMeter:
    """For what one of the router's networks prices."""

    router: Router
    role: str
    # Of the reference pricers.
    accuracy: Accuracy = USUAL_ACCURACY

    @property
    def config(self) -> Config:
        return self.router.run.roles[self.role].config

    @property
    def plan(self) -> Plan:
        return PLANS[self.role]

    @property
    def is_american(self) -> bool:
        return self.role == AMERICAN

    @property
    def axes(self) -> tuple[str, ...]:
        market = (*paper.MARKET_RANGES, "kind", "logarithmic", "far")
        return (*market, *self.config.region.box, *contract_axes(self.role))

    def random_points(self, count: int, random: np.random.Generator) -> Array:
        """Half are uniform. The others lie on faces of the cube, some on nearly all of them."""
        points = random.random((count, len(self.axes)))
        chance = np.where(np.arange(count) % 2, random.random(count), 0)[:, None]
        snapped = (random.random(points.shape) < chance) & (np.array(self.axes) != "far")
        return np.where(snapped, points > 0.5, points)

    def sets(self, points: Array) -> dict[str, Array]:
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
        if self.is_american:
            # With no rate to earn there is no premium. The hard case is next to none.
            for name, sign in (("rate", 1), ("dividend", -1)):
                least = min(1e-5, self.config.ranges[name][1])
                sets[name] = np.where(
                    sets["sign"] == sign, np.maximum(sets[name], least), sets[name]
                )
        ones = np.ones(len(points))
        return sets | {"spot": ones} | contract_columns(self.role, unit, len(points))

    def measure(
        self, points: Array, random: np.random.Generator, near: Array | None = None
    ) -> Measurements:
        """`near` holds a ln(spot / strike) for each set, around which to look closely."""
        sets = self.sets(points)
        far = points[:, self.axes.index("far")] < self.plan.far_share
        limit: Array = np.where(far, FARTHEST, PROMISED)
        logs = self._log_spots(sets, limit[:, None], random, near)
        options = {name: np.repeat(column, logs.shape[1]) for name, column in sets.items()}
        options["spot"] = paper.STRIKE * np.exp(logs.ravel())
        options = on_live_side(options)
        network, reference = both_methods(self.router, options, False, self.accuracy)
        errors = np.abs(np.nan_to_num(network["price"], nan=np.inf) - reference["price"])
        return Measurements(options, errors * self.in_strikes(options))

    def in_strikes(self, options: Columns) -> Array:
        return options["strike"] / units(self.router, options)

    def _log_spots(
        self, sets: dict[str, Array], limit: Array, random: np.random.Generator, near: Array | None
    ) -> Array:
        """Across the range, across the law's body, beside the kink, and beside one more place."""
        count, tau = self.plan.spots, sets["maturity"]
        scales = PriceScales.of(self.config.process, sets, tau)
        scales = PriceScales(*(part[:, None] for part in scales))
        carry = ((sets["rate"] - sets["dividend"]) * tau)[:, None]
        deviation = np.sqrt(self.config.process.total_variance(tau, sets))[:, None]

        def even() -> Array:
            return (np.arange(count) + random.random((len(tau), count))) / count

        def beside(place: Array) -> Array:
            u = 2 * even() - 1
            return place + np.sign(u) * 3 * deviation * 0.003 ** (1 - np.abs(u))

        other: Array = scales.middle - carry
        if self.is_american:
            boundary = self.router.log_boundaries(True, Options.of(self.router.model, sets))
            other = np.reshape(np.where(exercise_can_pay(sets), boundary, 0), (-1, 1))
        lines = []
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
