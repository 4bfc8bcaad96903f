"""Holding each option at the Black-Scholes volatility of its own mark."""

import dataclasses

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.files.books.details import Report
from vg_pinn.methods.base import unopposed, violations
from vg_pinn.numerics.columns import FloatColumns, Mask
from vg_pinn.options import Options
from vg_pinn.pricing.inversion import model_volatilities
from vg_pinn.validity import validity

# A mark with no time value says nothing of the volatility. It is raised by this share of the
# strike, which is half a cent in 100: what rounding may have taken from it.
_ROUNDING = 5e-5
# For the rows whose price needs none.
_ANY_SIGMA = 0.3


def at_marks(options: Options, columns: FloatColumns, rows: Mask, report: Report) -> Options:
    """`rows` are the options that have no problem so far. One without a volatility gets one."""
    marks = columns["mark"] if "mark" in columns else 0.5 * (columns["bid"] + columns["ask"])
    sigma = np.full(options.count, _ANY_SIGMA)
    # The router says what is wrong with an invalid row.
    rows = rows & unopposed(violations(validity(), options.columns), options.count)
    rows &= options.columns["maturity"] > 0
    for kind, own in options.by_contract():
        if own.contract.name != VANILLA:
            problem = f"{own.contract.title} has no implied volatility: price it from a fit"
            report((), dict.fromkeys(np.flatnonzero(rows & kind).tolist(), problem))
            rows &= ~kind
    for lift in (0, _ROUNDING):
        if rows.any():
            prices = (marks + lift * options.columns["strike"])[rows]
            sigma[rows] = model_volatilities(options.select(rows), prices)
            rows = rows & ~(sigma > 0)
    report(
        ["mark", "bid", "ask"],
        {
            row: f"no volatility gives a price of {marks[row]:g} at a spot of "
            f"{options.columns['spot'][row]:g}: the mark may be stale, or not for one share"
            for row in np.flatnonzero(rows).tolist()
        },
    )
    return dataclasses.replace(options, parameters={"sigma": np.where(rows, np.nan, sigma)})
