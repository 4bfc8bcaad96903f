"""European and American puts and calls."""

from collections.abc import Sequence

import numpy as np

from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN, exercise_can_pay, with_early_exercise
from vg_pinn.contracts.vanilla import exercise_value, present_values
from vg_pinn.methods.fourier.european import european_values
from vg_pinn.methods.lattice.american import Effort, american_premiums
from vg_pinn.models import Constraint
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns, select_rows
from vg_pinn.pricing import formulas
from vg_pinn.pricing.contracts.base import Contract

# The reference pricers', as shares of the strike.
EUROPEAN_ERROR, _AMERICAN_ERROR = 1e-9, 1e-5
_NO_NETWORK = Constraint((), "no network knows a term structure", lambda c: c["spot"] < 0)
_NO_AMERICAN_NETWORK = Constraint(
    (),
    "exercise='american' needs a network trained with --exercise american",
    lambda c: ~exercise_can_pay(c),
)


class European(Contract):
    """For books without an American row, whose kernels are spared the second network."""

    role, is_vanilla = EUROPEAN, True

    def domain(self) -> list[Constraint]:
        return self.networks.domain(EUROPEAN, _NO_NETWORK)

    def network_values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        return formulas.network_values(self.networks.european, options, names)

    def time_value(self, options: Columns, price: Array) -> Array:
        """The price less the most that the option is surely worth."""
        asset, cash = present_values(options)
        intrinsic = ops.relu(options["sign"] * (cash - asset))
        early = ops.maximum(intrinsic, exercise_value(options))
        return price - ops.where(exercise_can_pay(options), early, intrinsic)

    def reference_values(
        self, options: Columns, names: Sequence[str], effort: Effort
    ) -> dict[str, Array]:
        values = european_values(self.process, options, greeks=len(names) > 1)
        return {name: values[name] for name in names}

    def reference_error(self, options: Columns) -> Array:
        return EUROPEAN_ERROR * present_values(options)[1]


class Vanilla(European):
    """Each row is European or American."""

    def offered(self) -> list[Constraint]:
        return self.levy_only("American exercise is", "american")

    def domain(self) -> list[Constraint]:
        return super().domain() + self.networks.domain(AMERICAN, _NO_AMERICAN_NETWORK)

    def network_values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        values, premium = (
            super().network_values(options, names),
            self.networks.trained.get(AMERICAN),
        )
        return formulas.american_values(premium, options, values) if premium else values

    def bounded_rows(self, options: Columns) -> dict[str, Array]:
        early = exercise_can_pay(options)
        return {EUROPEAN: ~early & (options["maturity"] > 0), AMERICAN: early}

    def on_grid(self, options: Columns) -> Array:
        return exercise_can_pay(options)

    def reference_values(
        self, options: Columns, names: Sequence[str], effort: Effort
    ) -> dict[str, Array]:
        values = super().reference_values(options, names, effort)
        rows = np.flatnonzero(exercise_can_pay(options) & np.isfinite(values["price"]))
        if rows.size:
            some = select_rows(options, rows)
            premiums = american_premiums(self.levy, some, tuple(names[1:]), effort)
            for name, column in with_early_exercise(
                some, select_rows(values, rows), premiums
            ).items():
                values[name][rows] = column
        return values

    def reference_error(self, options: Columns) -> Array:
        # A call is solved as a put on the spot, to no less than a tenth of its tolerance.
        unit = np.maximum(
            options["strike"], np.where(options["sign"] > 0, 0, 0.1 * options["spot"])
        )
        return np.where(
            exercise_can_pay(options), _AMERICAN_ERROR * unit, super().reference_error(options)
        )
