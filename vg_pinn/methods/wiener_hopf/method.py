"""Transforms on the half line, as a pricing method for barriers."""

import dataclasses
from collections.abc import Iterator, Sequence

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, barrier_side, holds_vanilla, is_undecided, knocks_in
from vg_pinn.contracts.bermudan import is_bermudan
from vg_pinn.methods.base import ERROR, Accuracy, Method, Names, Objection, Values, rounding_error
from vg_pinn.methods.fourier.method import european_option_values
from vg_pinn.methods.refining import refine
from vg_pinn.methods.settling import distinct_cases
from vg_pinn.methods.wiener_hopf.barrier import solve, work
from vg_pinn.models.process import Supply
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.options import Options

# As shares of the strike.
DISCRETE_ERROR, CONTINUOUS_ERROR, _DECIDED_ERROR = 1e-6, 5e-5, 1e-9


class WienerHopf(Method):
    """For European puts and calls with one barrier, under a Lévy model."""

    contracts, needs = (BARRIER,), Supply.EXPONENT
    higher_bump = 0.1

    def objections(self, options: Options) -> Iterator[Objection]:
        c = options.columns
        refusal = "a barrier is offered on European puts and calls only: drop it, or give "
        yield Objection((c["american"] > 0) | is_bermudan(c), refusal + "exercise='european'")
        yield Objection(c["payoff"] != 0, refusal + "payoff='vanilla'")
        yield from super().objections(options)
        text = "a barrier is not offered with cash_dividends before expiry"
        yield Objection(options.pays_cash(), f"{text}: give a dividend yield instead")

    def own_greeks(self, options: Options) -> Names:
        return ("price", "delta", "gamma")

    def promise(self, options: Options) -> Floats:
        c = options.columns
        share = np.where(c["monitoring"] > 0, DISCRETE_ERROR, CONTINUOUS_ERROR)
        return share * c["strike"]

    def values(self, cases: Sequence[Options], names: Names, accuracy: Accuracy) -> list[Values]:
        with np.errstate(all="ignore"):
            found = [_once_decided(case, names) for case in cases]
            c = cases[0].columns
            error = (_DECIDED_ERROR * c["strike"] + rounding_error(c)) * (c["maturity"] > 0)
            allowed = self.allowed_error(cases[0], accuracy) / c["strike"]
            rows = np.flatnonzero(is_undecided(c))
            some = [case.select(rows) for case in cases]
            solved = _undecided(some, names, allowed[rows], accuracy.patience) if rows.size else []
        found[0][ERROR] = error
        for values, own in zip(found, solved, strict=False):
            for name, column in own.items():
                values[name][rows] = column
        return found


def _once_decided(options: Options, names: Names) -> Values:
    c, vanilla = options.columns, european_option_values(options, names)
    return {k: np.where(holds_vanilla(c), vanilla[k], c["rebate"] * (k == "price")) for k in names}


def _undecided(
    cases: Sequence[Options], names: Names, allowed: Floats, patience: float
) -> list[Values]:
    """Rows that differ only in the spot share their solutions."""
    options, c = cases[0], cases[0].columns
    side, log_barrier = barrier_side(c), np.log(c["barrier"] / c["strike"])
    # Spots share a grid in bands, so that a price does not depend on the other rows.
    deviation = np.sqrt(options.model.total_variance(c["maturity"], c))
    least, y = np.maximum(deviation, -side * log_barrier), side * np.log(c["spot"] / c["barrier"])
    keys = {k: np.nan_to_num(v) for k, v in c.items() if k not in ("spot", "strike")}
    keys |= {"barrier": log_barrier, "rebate": c["rebate"] / c["strike"]}
    keys |= {k: options.full(getattr(options.market, k)) for k in ("which", "age")}
    keys["grid scale"] = least * 4 ** np.ceil(np.log2(np.maximum(y / (2 * least), 1)) / 2)
    x = np.log([case.columns["spot"] / c["strike"] for case in cases])
    solved, error = np.full((len(cases), 3, options.count), np.nan), np.empty(options.count)
    for key, rows in distinct_cases(keys):
        ones, scale = [case.row(rows[0]) for case in cases], key["grid scale"]
        solved[..., rows], error[rows] = _refined(
            ones, x[:, rows], scale, allowed[rows], patience, len(cases) + len(names) > 2
        )
    found = [_with_vanillas(*pair, names) for pair in zip(cases, solved, strict=True)]
    return [found[0] | {ERROR: error * c["strike"] + rounding_error(c)}, *found[1:]]


def _refined(
    cases: Sequence[Options],
    x: Floats,
    scale: float,
    allowed: Floats,
    patience: float,
    greeks: bool,
) -> tuple[Floats, Floats]:
    """By case, the value and its two derivatives at each x; and the first case's error."""
    base = cases[0]

    def at_level(level: int, rows: Indices) -> Values:
        if level > 2 and work(base, level) > patience:
            return {"price": np.full(len(rows), np.nan)}
        return {"price": solve(base, base, x[0, rows], level, scale)[0]}

    values, levels = refine(at_level, allowed)
    solved = np.full((len(cases), 3, len(levels)), np.nan)
    for level in np.unique(levels[levels >= 0]).tolist() if greeks else ():
        rows = levels == level
        # Derivatives need a finer grid than a price does.
        finer = [solve(base, base, x[0, rows], level + 1, scale)]
        if np.isnan(finer[0]).any():
            finer, level = [solve(base, base, x[0, rows], level, scale)], level - 1
        finer += [
            solve(case, base, own[rows], level + 1, scale)
            for case, own in zip(cases[1:], x[1:], strict=True)
        ]
        solved[..., rows] = finer
    # The price stays what it is without Greeks.
    solved[:, 0] = values["price"] + (solved[:, 0] - solved[0, 0] if greeks else 0)
    return solved, values[ERROR]


def _with_vanillas(options: Options, solved: Floats, names: Names) -> Values:
    """Adds back the exact prices of what the grid left out."""
    c = options.columns
    side, is_in, (value, slope, curvature) = barrier_side(c), knocks_in(c), c["strike"] * solved
    own = {
        "price": value,
        "delta": slope / c["spot"],
        "gamma": (curvature - slope) / c["spot"] ** 2,
    }
    vanilla = european_option_values(options, names)
    away = european_option_values(
        dataclasses.replace(options, terms={**options.terms, "sign": -side}), names
    )
    has_kink = np.where(is_in, -1, 1) * (side * (c["barrier"] - c["strike"]) < 0)
    values = {k: own[k] + has_kink * away[k] + is_in * vanilla[k] for k in names}
    most = np.where(c["rebate"] > 0, np.inf, vanilla["price"])
    return values | {"price": np.clip(values["price"], 0, most)}
