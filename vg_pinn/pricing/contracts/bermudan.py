"""Puts and calls that can be exercised on equally spaced dates. They have no network."""

from collections.abc import Sequence

from vg_pinn.contracts.exercise import ON_DATES
from vg_pinn.contracts.terms import Terms
from vg_pinn.methods.lattice.american import Effort
from vg_pinn.methods.lattice.exercise_dates import bermudan_values, tolerance
from vg_pinn.models import Constraint
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing.contracts.base import Contract, whole_number

_MOST_DATES = 5_000


class Bermudan(Contract):
    features = ("exercise_dates",)
    path_dependent = True

    def claims(self, options: Columns) -> Array:
        return options["american"] == ON_DATES

    def validity(self) -> list[Constraint]:
        return [whole_number("exercise_dates", 1, _MOST_DATES)]

    def offered(self) -> list[Constraint]:
        return self.levy_only("Bermudan exercise is", "american")

    def domain(self) -> list[Constraint]:
        return [Constraint((), "no network prices a Bermudan option", lambda c: c["american"] > 1)]

    def reference_values(
        self, options: Columns, names: Sequence[str], effort: Effort
    ) -> dict[str, Array]:
        return self.dated_values(options, Terms(), names)

    def dated_values(
        self, options: Columns, terms: Terms, names: Sequence[str]
    ) -> dict[str, Array]:
        return bermudan_values(self.levy, options, terms, names)

    def reference_error(self, options: Columns) -> Array:
        return tolerance(options) * options["strike"]
