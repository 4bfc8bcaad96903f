"""What an engine asks of a kind of contract."""

import abc
from collections.abc import Sequence
from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from vg_pinn.contracts.terms import Terms
from vg_pinn.contracts.vanilla import present_values
from vg_pinn.methods.lattice.american import Effort
from vg_pinn.methods.lattice.chains import dated_values
from vg_pinn.models import Constraint, LevyModel, Process, as_levy
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing.networks import Networks

# Of a price that is mostly its forward.
_ROUNDING = 1e-14


@dataclass(frozen=True, eq=False)
class Contract(abc.ABC):
    """Its network's formulas take valid columns of any back end, inside its `domain`. The
    reference's take valid rank-1 columns. Values and bounds are in price units."""

    networks: Networks
    # The features that its formulas and its rules read.
    features: ClassVar[tuple[str, ...]] = ()
    # The network that prices it. Those of `features` that a request to the SavedModel gives.
    role: ClassVar[str | None] = None
    served: ClassVar[tuple[str, ...]] = ()
    # Whether the way to expiry counts, so that a curve's zero rate does not stand for the curve.
    path_dependent: ClassVar[bool] = False
    # Whether it can be priced with cash dividends, and Black-Scholes has a volatility for it.
    is_vanilla: ClassVar[bool] = False

    @property
    def process(self) -> Process:
        return self.networks.process

    @property
    def levy(self) -> LevyModel:
        return as_levy(self.process)

    def claims(self, options: Columns) -> Array:
        return np.ones(len(options["sign"]), dtype=bool)

    def validity(self) -> list[Constraint]:
        return []

    def offered(self) -> list[Constraint]:
        """What is sound, but priced by neither method."""
        return []

    def levy_only(self, what: str, name: str) -> list[Constraint]:
        """For `offered`."""
        if isinstance(self.process, LevyModel):
            return []
        refusal = f"{what} not offered under {self.process.name} yet: use a plain Lévy model"
        return [Constraint((), refusal, lambda c: c[name] == 0)]

    @abc.abstractmethod
    def domain(self) -> list[Constraint]:
        """Of its network."""

    def network_values(self, options: Columns, names: Sequence[str]) -> dict[str, Array]:
        """The price and the named Greeks."""
        return dict.fromkeys(names, np.nan * options["spot"])

    def bounded_rows(self, options: Columns) -> dict[str, Array]:
        """By role, the rows whose error that network's bound covers."""
        return {self.role: options["maturity"] > 0} if self.role else {}

    def unit(self, options: Columns) -> Array:
        """What its promise is a share of."""
        return options["strike"]

    def network_bound(self, options: Columns) -> Array:
        bound = 0 * options["spot"]
        for role, rows in self.bounded_rows(options).items():
            own = self.unit(options) * self.networks.bound(role, options) + rounding(options)
            bound = ops.where(rows, own, bound)
        return bound

    def keeps_promise(self, options: Columns, quickly: bool) -> Array:
        kept = options["spot"] > 0
        for role, rows in self.bounded_rows(options).items():
            kept = kept & (~rows | self.networks.keeps_promise(role, options, quickly))
        return kept

    def time_value(self, options: Columns, price: Array) -> Array:
        """What `rtol` is a share of."""
        return price

    def on_grid(self, options: Columns) -> Array:
        """The rows for which the reference pricer steps through time, and so is rough."""
        return np.full(len(options["sign"]), self.path_dependent)

    @abc.abstractmethod
    def reference_values(
        self, options: Columns, names: Sequence[str], effort: Effort
    ) -> dict[str, Array]:
        """The price, first, and any of the usual Greeks."""

    def dated_values(
        self, options: Columns, terms: Terms, names: Sequence[str]
    ) -> dict[str, Array]:
        """The same, in the rows that flat rates at the zero rates would misprice."""
        return dated_values(self.levy, options, terms, tuple(names))

    @abc.abstractmethod
    def reference_error(self, options: Columns) -> Array:
        """What the tests hold the reference pricer to, before expiry."""


def rounding(options: Columns) -> Array:
    asset, cash = present_values(options)
    return _ROUNDING * ops.where(options["sign"] > 0, cash, asset)


def whole_number(name: str, least: int, most: int) -> Constraint:
    def holds(c: Columns) -> Array:
        return (least <= c[name]) & (c[name] <= most) & (c[name] == ops.rounded(c[name]))

    return Constraint((name,), f"must be a whole number of dates, from {least} to {most:,}", holds)
