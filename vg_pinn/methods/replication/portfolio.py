"""The value of any payoff f of the spot at expiry, from options that are out of the money.

With F the forward, f is its tangent at F, which cash and stock pay, and what bends away from that:

    value = f(F) bond + f'(F) (stock - F bond) + integral of f''(k) option(k) dk
            + sum over kinks of the step in f' times option(k)
            + sum over jumps of the step in f times digital(k), negated below F

option(k) is the put at a strike k below F and the call above, and digital(k) pays 1 where that
pays. Each Greek is the same sum of theirs. The integral is by Gauss's rule, on panels that are
halved until a rule with fewer nodes agrees. The error adds their gaps, the options' own errors, and
the tails that are left out.

Source: Carr and Madan, "Towards a theory of volatility trading" (1998).
"""

import dataclasses
import functools
from dataclasses import dataclass

import numpy as np
from numpy.polynomial.legendre import leggauss

from vg_pinn.contracts.digital import CASH, DIGITAL
from vg_pinn.contracts.kinds import KINDS
from vg_pinn.contracts.pieces import Pieces
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import ERROR, USUAL_ACCURACY, Names, Values
from vg_pinn.methods.flat_rates import at_zero_rates
from vg_pinn.methods.fourier.method import Fourier
from vg_pinn.methods.greeks import PRICE
from vg_pinn.numerics.columns import Column, Floats, Indices
from vg_pinn.options import Options

_FINE, _COARSE = leggauss(9), leggauss(6)
_NODES = np.concatenate([_FINE[0], _COARSE[0]])
_WEIGHTS, _GAP_WEIGHTS = (np.concatenate([_FINE[1], s * _COARSE[1]]) for s in (0, -1))
# The first panels end at so many standard deviations from the forward.
_LADDER = np.outer([-1, 1], 2.0 ** np.arange(12)).ravel()
_MOST_HALVINGS, _MOST_PANELS_A_ROW = 40, 2000
# As shares of the payoff's size: a panel's gap; a panel not worth pricing; and the pieces' error.
_TOLERANCE, _NEGLIGIBLE, _PIECES_ERROR = 1e-9, 1e-14, 2e-9
# Far from the money, an option's error is a share of its own value.
_FAR_ERROR = 1e-6
# The pieces must reach this many times further than the forward.
_CLEARANCE = 1024


@dataclass(frozen=True)
class Portfolio:
    """For live rows that pay `amount` times `pieces` at spot / `ratio`. Strikes and forwards here
    are in the units of the pieces."""

    options: Options
    pieces: Pieces
    ratio: Floats
    amount: Floats

    @functools.cached_property
    def forward(self) -> Floats:
        c = self.options.columns
        return c["spot"] * np.exp((c["rate"] - c["dividend"]) * c["maturity"]) / self.ratio

    @functools.cached_property
    def tangent(self) -> tuple[Floats, Floats]:
        """The cash and the shares that it pays."""
        level, slope = (self.amount * self.pieces.at(self.forward, order) for order in (0, 1))
        return level - slope * self.forward, slope / self.ratio

    @functools.cached_property
    def size(self) -> Floats:
        """Today's value of about the most that it pays near the strike or the forward."""
        c, near = self.options.columns, self.pieces.at(np.outer(self.forward, (0.5, 1, 2)))
        most = np.maximum(self.pieces.size, np.abs(near).max(axis=1))
        return self.amount * most * np.exp(-c["rate"] * c["maturity"])

    def values(self, names: Names) -> Values:
        """With ERROR. They are NaN where the payoff has no finite mean."""
        count, edges = self.options.count, self.pieces.edges
        totals = at_zero_rates(self._cash_and_stock, self.options, names)
        totals[ERROR] = _PIECES_ERROR * self.size
        for kind, (strikes, steps) in zip((DIGITAL, VANILLA), self.pieces.breaks, strict=True):
            for strike, step in zip(strikes, steps, strict=True):
                legs = self._legs(kind, np.arange(count), np.full(count, strike), names)
                held = step * np.where((kind == DIGITAL) & (strike <= self.forward), -1, 1)
                for name, column in legs.items():
                    totals[name] = totals[name] + (abs(held) if name == ERROR else held) * column
        if self.pieces.is_curved.any():
            totals = {name: totals[name] + own for name, own in self._integral(names).items()}
        is_known = (_CLEARANCE * edges[0] < self.forward) & (_CLEARANCE * self.forward < edges[-1])
        is_known &= np.isfinite(totals[ERROR])
        return {name: np.where(is_known, column, np.nan) for name, column in totals.items()}

    def _cash_and_stock(self, names: Names) -> Values:
        c, (cash, shares) = self.options.columns, self.tangent
        tau = c["maturity"]
        bond, delta = cash * np.exp(-c["rate"] * tau), shares * np.exp(-c["dividend"] * tau)
        stock = delta * c["spot"]
        known = {"price": bond + stock, "delta": delta, "rho": -tau * bond}
        known |= {"theta_time": c["rate"] * bond + c["dividend"] * stock}
        known |= {"d_dividend": -tau * stock}
        return {name: known.get(name, 0 * tau) for name in names}

    def _legs(self, kind: str, rows: Indices, strikes: Floats, names: Names) -> Values:
        """Options out of the money, each of which stands for one unit of the pieces."""
        own, ratio = self.options.select(rows), self.ratio[rows]
        sign = np.where(strikes <= self.forward[rows], 1.0, -1.0)
        terms: dict[str, Column] = {
            "strike": strikes * ratio,
            "sign": sign,
            "payoff": CASH * (kind == DIGITAL),
        }
        own = dataclasses.replace(own, contract=KINDS[kind], terms={**own.terms, **terms})
        values = Fourier().values([own], names, USUAL_ACCURACY)[0]
        values[ERROR] = np.minimum(values[ERROR], _FAR_ERROR * values["price"])
        held = self.amount[rows] / (1 if kind == DIGITAL else ratio)
        return {name: held * column for name, column in values.items()}

    def _integral(self, names: Names) -> Values:
        count = self.options.count
        rows, low, high, left_out = self._first_panels()
        totals: Values = {name: np.zeros(count) for name in names} | {
            ERROR: left_out + self._tails()
        }
        units = dict.fromkeys(names, self.size)
        units["delta"] = self.size / self.options.columns["spot"]
        for halvings in range(_MOST_HALVINGS + 1):
            if not rows.size:
                break
            half = (high - low)[:, None] / 2
            strikes = low[:, None] + half * (1 + _NODES)
            held = half * self.pieces.at(strikes, 2)
            legs = self._legs(VANILLA, np.repeat(rows, len(_NODES)), strikes.ravel(), names)
            parts = {name: held * column.reshape(held.shape) for name, column in legs.items()}
            sums = {name: parts[name] @ _WEIGHTS for name in names}
            gaps = {name: np.abs(parts[name] @ _GAP_WEIGHTS) for name in names}
            sums[ERROR] = np.abs(parts[ERROR]) @ _WEIGHTS + gaps["price"]
            is_open = {k: gaps[k] > _TOLERANCE * (units[k][rows] + abs(sums[k])) for k in names}
            again = np.logical_or.reduce(list(is_open.values()))
            again &= (np.bincount(rows)[rows] < _MOST_PANELS_A_ROW) & (halvings < _MOST_HALVINGS)
            for name, column in sums.items():
                # A price that falls short has its error to say so, and a Greek has not.
                own = (
                    column if name in ("price", ERROR) else np.where(is_open[name], np.nan, column)
                )
                totals[name] += np.bincount(rows[~again], own[~again], count)
            rows, low, high = np.tile(rows[again], 2), low[again], high[again]
            middle = (low + high) / 2
            low, high = np.concatenate([low, middle]), np.concatenate([middle, high])
        return totals

    def _first_panels(self) -> tuple[Indices, Floats, Floats, Floats]:
        """Each one's row and ends; and for each row, the most that those left out can be worth."""
        c, model, pieces = self.options.columns, self.options.model, self.pieces
        tau, forward = c["maturity"], self.forward[:, None]
        places = np.outer(np.sqrt(model.total_variance(tau, c)), _LADDER)
        places = np.column_stack([places, 0 * tau, 0 * tau - model.kink(tau, c)])
        own = np.clip(forward * np.exp(np.clip(places, -50, 50)), *pieces.edges[[0, -1]])
        edges = np.sort(np.hstack([own, np.tile(pieces.edges, (len(tau), 1))]), axis=1)
        low, high = edges[:, :-1], edges[:, 1:]
        piece = pieces.piece_of(low)
        rows, panels = np.nonzero(pieces.is_curved[piece] & (low < high))
        # An option is worth no more than one whose strike is nearer the forward.
        is_put = high <= forward
        most = np.full(low.shape, np.nan)
        nearer = np.where(is_put, high, low)[rows, panels]
        most[rows, panels] = self._legs(VANILLA, rows, nearer, PRICE)["price"]
        puts = np.fmin.accumulate(np.where(is_put, most, np.nan)[:, ::-1], axis=1)[:, ::-1]
        calls = np.fmin.accumulate(np.where(is_put, np.nan, most), axis=1)
        most, low, high = (v[rows, panels] for v in (np.where(is_put, puts, calls), low, high))
        strikes = low[:, None] + np.outer(high - low, (1 + _FINE[0]) / 2)
        most *= np.abs(pieces.at(strikes, 2)) @ _FINE[1] * (high - low) / 2
        small = most < _NEGLIGIBLE * self.size[rows]
        left_out = np.bincount(rows[small], most[small], len(tau)).astype(float)
        return rows[~small], low[~small], high[~small], left_out

    def _tails(self) -> Floats:
        """Beyond the pieces, were the integrand to go on as a power of the strike."""
        count, total = self.options.count, np.zeros(self.options.count)
        for end, inwards in ((self.pieces.edges[0], 8), (self.pieces.edges[-1], 1 / 8)):
            strikes = end * np.array([1, inwards])
            held = np.abs(strikes * self.pieces.at(strikes, 2))
            if held[0]:
                rows = np.repeat(np.arange(count), 2)
                prices = self._legs(VANILLA, rows, np.tile(strikes, count), PRICE)["price"]
                # Only a price that is far too small for float64 fails to converge out there.
                outer, inner = (held * np.nan_to_num(prices).reshape(-1, 2)).T
                decay = np.maximum(np.log(inner / outer) / np.log(8), 0)
                total += np.where(outer > _NEGLIGIBLE * self.size, 2 * outer / decay, 0)
        return total
