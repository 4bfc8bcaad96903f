"""What every pricing method says about itself, and what it is asked for."""

import abc
import dataclasses
import functools
import operator
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import ClassVar, NamedTuple, TypeAlias

import numpy as np

from vg_pinn.constraints import Constraint
from vg_pinn.contracts.payoffs import present_values
from vg_pinn.models.process import Supply
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Mask, Rows, take
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.options import Options

Names: TypeAlias = tuple[str, ...]
# A column for each name: the price, Greeks and ERROR. It is not finite where there is no value.
Values: TypeAlias = dict[str, Floats]
# How far the price may be from the true one, in price units.
ERROR = "error"
# Of a price that is mostly its forward.
_ROUNDING = 1e-14


@dataclass(frozen=True)
class Accuracy:
    """`tolerance` is the most error allowed, as a share of the contract's unit, which is usually
    the strike. Without it, each method keeps its own promise.

    A method that refines gives up after `patience` times its usual limit of work.
    """

    tolerance: Column | None = None
    patience: float = 1.0

    def select(self, rows: Rows) -> "Accuracy":
        if not isinstance(self.tolerance, np.ndarray):
            return self
        return dataclasses.replace(self, tolerance=take(self.tolerance, rows))


USUAL_ACCURACY = Accuracy()


class Objection(NamedTuple):
    """Why some rows cannot be priced. A row's message is its values of `names`, and then `text`."""

    rows: Mask | bool
    text: str
    names: Names = ()


def violations(constraints: Iterable[Constraint], columns: FloatColumns) -> Iterator[Objection]:
    """Only of the rules that some row breaks."""
    with np.errstate(all="ignore"):
        results = [(rule, np.asarray(rule.holds(columns))) for rule in constraints]
    for rule, holds in results:
        if np.count_nonzero(holds) < holds.size:
            yield Objection(~holds, rule.requirement, rule.names)


def unopposed(objections: Iterable[Objection], count: int) -> Mask:
    """The rows that none of the objections is about."""
    rows = np.ones(count, dtype=bool)
    for objection in objections:
        rows &= np.logical_not(objection.rows)
        if not np.count_nonzero(rows):
            break
    return rows


class Method(abc.ABC):
    """A way to price. The router gives it valid rows, all of one kind of contract."""

    # The names of the contracts that it knows, and what it needs of the model.
    contracts: ClassVar[tuple[str, ...]]
    needs: ClassVar[Supply | None] = None
    # The steps of `bumping` for a first derivative and for a higher one, as shares of an input's
    # scale. They balance the bias of a long step against the noise in the method's values.
    bump: ClassVar[float] = 1e-3
    higher_bump: ClassVar[float] = 1e-3

    def objections(self, options: Options) -> Iterator[Objection]:
        """To the rows of its contracts that it cannot price. The text gives the remedy."""
        if self.needs and self.needs not in options.model.supplies:
            if options.market.has_cash_dividends:
                lack = options.model.lack_of(self.needs, "cash_dividends before expiry")
                yield Objection(options.pays_cash(), f"{lack}, or give a dividend yield instead")
            american = options.columns["american"] > 0
            yield Objection(american, options.model.lack_of(self.needs, "American exercise"))
            yield Objection(True, options.model.lack_of(self.needs, options.contract.title))

    def can_price(self, options: Options) -> Mask:
        if options.contract.name not in self.contracts:
            return np.zeros(options.count, dtype=bool)
        return unopposed(self.objections(options), options.count)

    @abc.abstractmethod
    def own_greeks(self, options: Options) -> Names:
        """What `values` can give, the price included. `bumping` finds all the other Greeks."""

    @abc.abstractmethod
    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        """The `names`, of which the price is the first, in each case; and in the first, ERROR.

        The first case is the rows to price. Any other is the same rows with an input bumped. A
        method with a grid solves those on the first one's, so that its error cancels in their
        differences. A row that cannot meet the accuracy gets its best price and its true error.
        """

    @abc.abstractmethod
    def promise(self, options: Options) -> Floats:
        """The error that it aims for when no tolerance is given, in price units."""

    def allowed_error(self, options: Options, accuracy: Accuracy) -> Floats:
        """In price units."""
        if accuracy.tolerance is None:
            return self.promise(options)
        return accuracy.tolerance * options.contract.unit(options.columns)

    def spot_scale(self, options: Options) -> Floats:
        """The distance in ln(spot) over which the price is smooth, which a bump is a share of."""
        columns = options.columns
        return np.clip(np.sqrt(options.model.total_variance(columns["maturity"], columns)), 1e-6, 1)

    def rate_scale(self, options: Options) -> Floats:
        """Likewise for a rate: what moves the forward by a standard deviation."""
        maturity = options.columns["maturity"]
        return np.sqrt(options.model.total_variance(maturity, options.columns)) / maturity

    def time_scale(self, options: Options) -> Floats:
        """Likewise for time: the years to the next date."""
        return np.minimum(options.next_date(), options.market.next_ex_date())

    def log_boundaries(self, options: Options) -> Floats:
        """ln(critical spot / strike) of American rows; NaN where it finds none."""
        raise NotImplementedError


def spot_unit(options: Options) -> Floats:
    """What an error is a share of for a contract that may have no strike: a fixed payment, or else
    the spot, as long as that is near the strike."""
    c = options.columns
    spot = np.clip(c["spot"], 0.01 * c["strike"], 2.5 * c["strike"])
    return options.contract.unit(c | {"strike": spot})


def rounding_error(options: Columns) -> Array:
    """The least error of any price."""
    asset, cash = present_values(options)
    return _ROUNDING * ops.where(options["sign"] > 0, cash, asset)


def all_finite(values: FloatColumns) -> Mask:
    """The rows that have every value. The error does not count, as it may be unmeasured."""
    return functools.reduce(
        operator.and_, (np.isfinite(v) for k, v in values.items() if k != ERROR)
    )
