"""A Lévy model whose parameters change at set times.

Its increments stay independent. So with psi_i the characteristic exponent of piece i, drift
included, and t_i the time that an option spends in that piece,

    ln E[exp(i xi Y)] = sum of t_i psi_i(xi)

The pieces keep their calendar dates: a row's time starts at its MODEL_AGE.
"""

import functools
from collections.abc import Callable, Iterator, Mapping, Sequence

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.models.levy import LevyModel
from vg_pinn.models.process import MODEL_AGE, Process, Supply
from vg_pinn.numerics.ops import Array, Columns

# Less time than this is left of a piece only by rounding.
_INSTANT = 1e-9


class Piecewise(Process):
    """`sets[i]` holds until `ends[i]`, and the last goes on for ever.

    A row's own parameters shift the sets from `first_moved` on, by their distance from `base`.
    So a Greek in a parameter is that of a parallel shift.
    """

    def __init__(
        self,
        levy: LevyModel,
        ends: Sequence[float],
        sets: Sequence[Mapping[str, float]],
        base: Mapping[str, float],
        first_moved: int = 0,
    ) -> None:
        self.levy, self.ends, self.sets = levy, tuple(ends), tuple(sets)
        self.base, self.first_moved = base, first_moved
        constraints = tuple(map(self._in_every_piece, levy.constraints))
        # These belong to the class in other models.
        vars(self).update(
            name=f"{levy.name} with a term structure",
            parameters=levy.parameters,
            default_ranges=levy.default_ranges,
            derived=levy.derived,
            constraints=constraints,
        )

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Piecewise, (self.levy, self.ends, self.sets, self.base, self.first_moved)

    def _in_every_piece(self, rule: Constraint) -> Constraint:
        def holds(p: Columns) -> Array:
            return functools.reduce(
                np.logical_and, (rule.holds(q) for _, q in self._pieces(0.0, p))
            )

        return Constraint(rule.names, rule.requirement, holds)

    @property
    def supplies(self) -> frozenset[Supply]:
        return self.levy.supplies - {Supply.EXPONENT}

    def own_columns(self, columns: Columns) -> dict[str, Array]:
        age = {MODEL_AGE: columns[MODEL_AGE]} if MODEL_AGE in columns else {}
        return super().own_columns(columns) | age

    def levy_periods(self, p: Columns) -> list[tuple[float, LevyModel, Columns]]:
        sets = [
            {
                k: v + (p[k] - self.base[k]) if i >= self.first_moved else np.float64(v)
                for k, v in own.items()
            }
            for i, own in enumerate(self.sets)
        ]
        ends = (*self.ends[:-1], np.inf)
        return [(end, self.levy, own) for end, own in zip(ends, sets, strict=True)]

    def _pieces(self, tau: Array, p: Columns) -> Iterator[tuple[Array, Columns]]:
        """The time that a row spends in each piece, and the piece's parameters."""
        start: Array = 0.0
        for end, _, own in self.levy_periods(p):
            end = np.maximum(end - p.get(MODEL_AGE, 0.0), 0)
            yield np.clip(tau - start, 0, end - start), own
            start = end

    def _over_pieces(
        self, tau: Array, p: Columns, of: Callable[[Array, Columns], Array], unused: float = 0.0
    ) -> list[Array]:
        return [
            np.where(time > 0, of(time, q), unused)
            for time, q in self._pieces(tau, p)
            if np.any(time > 0)
        ] or [unused + 0 * tau]

    @property
    def is_traceable(self) -> bool:
        """Each term structure would need a kernel of its own."""
        return False

    def from_coordinates(self, coordinates: Columns) -> dict[str, Array]:
        return self.levy.from_coordinates(coordinates)

    def total_variance(self, tau: Array, p: Columns) -> Array:
        return sum(self._over_pieces(tau, p, self.levy.total_variance))

    def kink(self, tau: Array, p: Columns) -> Array:
        return sum(self._over_pieces(tau, p, self.levy.kink))

    def log_characteristic(self, xi: Array, x: Array, tau: Array, p: Columns) -> Array:
        exponents = self._over_pieces(tau, p, lambda time, q: time * self.levy.exponent(xi, q))
        return 1j * xi * (x - self.kink(tau, p)) + sum(exponents)

    def time_derivative(self, xi: Array, tau: Array, p: Columns) -> Array:
        """What passes is the piece that today is in."""
        found: Array = 0.0
        for time, own in reversed(list(self._pieces(tau, p))):
            if np.any(today := time > np.minimum(_INSTANT, tau / 2)):
                found = np.where(today, self.levy.time_derivative(xi, time, own), found)
        return found

    def moment_limits(self, tau: Array, p: Columns) -> tuple[Array, Array]:
        def least(side: int) -> Array:
            limits = self._over_pieces(tau, p, lambda _, q: self.levy.tail_rates(q)[side], np.inf)
            return functools.reduce(np.minimum, limits)

        return least(0), least(1)

    def widest_bend(self, height: Array, tau: Array, p: Columns) -> Array:
        bends = self._over_pieces(tau, p, functools.partial(self.levy.widest_bend, height), np.inf)
        return functools.reduce(np.minimum, bends)

    def log_revival(self, xi: Array, tau: Array, p: Columns) -> Array:
        return sum(self._over_pieces(tau, p, functools.partial(self.levy.log_revival, xi)))

    def step(self, name: str, p: Columns) -> Array:
        steps = (self.levy.step(name, q) for _, q in list(self._pieces(0.0, p))[self.first_moved :])
        return functools.reduce(np.minimum, steps)

    def scaled(self, name: str, factor: float) -> "Piecewise":
        base, *sets = ({**own, name: factor * own[name]} for own in (self.base, *self.sets))
        return Piecewise(self.levy, self.ends, sets, base)
