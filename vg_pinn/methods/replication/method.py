"""Static replication, as a pricing method."""

from collections.abc import Iterator, Sequence
from typing import ClassVar, NamedTuple

import numpy as np

from vg_pinn.contracts.custom import CUSTOM, CustomPayoff, payoff_of
from vg_pinn.errors import InputError
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values
from vg_pinn.methods.fourier.method import Fourier
from vg_pinn.methods.replication.portfolio import Portfolio
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# As a share of the payoff's size, near the strike or the forward.
_PROMISE = 1e-6
# A row of a curved payoff takes hundreds of options.
_CHUNK_ROWS = 256


class _Group(NamedTuple):
    """Rows whose payoff is a multiple of the one at `strike`."""

    rows: Indices
    payoff: CustomPayoff
    strike: float

    def portfolio(self, options: Options, rows: Indices) -> Portfolio:
        own = options.select(rows)
        ratio = own.columns["strike"] / self.strike
        pieces = self.payoff.pieces(self.strike)
        return Portfolio(own, pieces, ratio, ratio ** (self.payoff.degree or 0))


class Replication(Method):
    """For any payoff of the spot at expiry, under any model that the Fourier pricer takes."""

    contracts: ClassVar[Names] = (CUSTOM,)
    needs = Supply.CHARACTERISTIC_FUNCTION

    def objections(self, options: Options) -> Iterator[Objection]:
        text = f"{options.contract.title} is not offered with cash_dividends before expiry"
        yield Objection(options.pays_cash(), f"{text}: give a dividend yield instead")
        yield from Fourier().objections(options)
        for group in _groups(options):
            try:
                group.payoff.pieces(group.strike)
            except InputError as error:
                yield Objection(np.isin(np.arange(options.count), group.rows), str(error))

    def own_greeks(self, options: Options) -> Names:
        """A density's peak can defeat the quadrature, so a curved payoff's gamma is bumped."""
        is_curved = any(g.payoff.pieces(g.strike).is_curved.any() for g in _groups(options))
        return tuple(k for k in Fourier().own_greeks(options) if not (is_curved and k == "gamma"))

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        return [_values(case, names) for case in cases]

    def promise(self, options: Options) -> Floats:
        sizes = np.empty(options.count)
        for group in _groups(options):
            sizes[group.rows] = group.portfolio(options, group.rows).size
        return np.where(options.columns["maturity"] > 0, _PROMISE * sizes, 0.0)

    def spot_scale(self, options: Options) -> Floats:
        return Fourier().spot_scale(options)


def _groups(options: Options) -> Iterator[_Group]:
    codes, strikes = options.columns["payoff"], options.columns["strike"]
    for code in np.unique(codes):
        payoff, rows = payoff_of(code), np.flatnonzero(codes == code)
        if payoff.degree is not None:
            yield _Group(rows, payoff, 1.0)
        else:
            for strike in np.unique(strikes[rows]):
                yield _Group(rows[strikes[rows] == strike], payoff, float(strike))


def _values(options: Options, names: Names) -> Values:
    values: Values = {name: np.zeros(options.count) for name in (*names, ERROR)}
    c = options.columns
    for group in _groups(options):
        is_alive = c["maturity"][group.rows] > 0
        alive, ended = group.rows[is_alive], group.rows[~is_alive]
        for start in range(0, len(alive), _CHUNK_ROWS):
            rows = alive[start : start + _CHUNK_ROWS]
            for name, column in group.portfolio(options, rows).values(names).items():
                values[name][rows] = column
        if ended.size:
            values["price"][ended] = group.payoff.values(c["spot"][ended], c["strike"][ended])
            if "delta" in names:
                values["delta"][ended] = group.portfolio(options, ended).tangent[1]
    return values
