"""What each row adds to a book's value and exposures, and the sums of that by any label."""

import datetime
from collections.abc import Mapping, Sequence
from typing import Any, TypeAlias

import numpy as np

from vg_pinn.files.books import holdings
from vg_pinn.files.books.book import PricedBatch
from vg_pinn.files.books.cells import EXPIRY_DAY
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.models.bs import BlackScholes
from vg_pinn.numerics.columns import Floats, Indices
from vg_pinn.risk_analysis.positions import units
from vg_pinn.risk_analysis.volatility import POINT, vegas

Sums: TypeAlias = dict[str, float]
EXPOSURES = ("value", "delta_cash", "gamma_cash", "theta_day", "vega")
_IN_SHARES = ("delta", "gamma")


def contributions(priced: PricedBatch) -> dict[str, Any]:
    """By row; 0 in a bad one. A vega that cannot be found is NaN."""
    good, options, codes = priced.valuation.methods > 0, priced.options, priced.holdings
    values = dict(priced.values)
    spot = np.where(codes == holdings.CASH_CODE, 0.0, options.market.spot)
    # A future is settled each day.
    values = {"value": np.where(codes == holdings.FUTURE_CODE, 0.0, values.pop("price")), **values}
    values["delta_cash"] = values["delta"] * spot
    values["gamma_cash"] = 0.01 * values["gamma"] * spot * spot
    values["theta_day"] = values["theta_time"] / DAYS_IN_YEAR
    values["vega"] = np.zeros(len(good))
    if isinstance(options.model, BlackScholes):
        values["vega"] = POINT * values["d_sigma"]
    elif (rows := good & (codes == 0)).any():
        values["vega"][rows] = vegas(priced.book.job.router, options.select(rows))
    shares = units(priced)
    money = shares * priced.position["fx"]
    return {"positions": good * 1, "bad": ~good * 1} | {
        name: np.where(good, (shares if name in _IN_SHARES else money) * column, 0)
        for name, column in values.items()
    }


def add_to(sums: Sums, more: Mapping[str, float]) -> None:
    for name, value in more.items():
        sums[name] = sums.get(name, 0) + value


def add_by_label(
    groups: dict[str, Sums], labels: Sequence[str], which: Indices, columns: Mapping[str, Any]
) -> None:
    for name, column in columns.items():
        parts = np.bincount(which, column, len(labels)).astype(column.dtype).tolist()
        for label, part in zip(labels, parts, strict=True):
            add_to(groups.setdefault(label, {}), {name: part})


def merged(*parts: Mapping[str, Sums]) -> dict[str, Sums]:
    groups: dict[str, Sums] = {}
    for label, sums in (item for part in parts for item in part.items()):
        add_to(groups.setdefault(label, {}), sums)
    return groups


def expiries(priced: PricedBatch, rows: Indices) -> tuple[list[str], Indices]:
    """Dates, or else whole days to run; and which of them each row has."""
    dates = priced.position.get(EXPIRY_DAY)
    days: Floats = DAYS_IN_YEAR * priced.options.columns["maturity"] if dates is None else dates
    distinct, which = np.unique(np.round(days[rows]).astype(int), return_inverse=True)
    return [
        f"{day} days" if dates is None else datetime.date.fromordinal(day).isoformat()
        for day in distinct.tolist()
    ], which


def by_expiry(vegas: Mapping[str, float]) -> Sums:
    """In order: a longer count of days is a later one."""
    return dict(sorted(vegas.items(), key=lambda item: (len(item[0]), item[0])))
