"""What passing time, and the fixings on the way, do to rows."""

import dataclasses
from collections.abc import Callable

import numpy as np

from vg_pinn.contracts.base import Contract, Observations
from vg_pinn.contracts.dates import CONTRACT_AGE
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.market.dividends import SAME_TIME
from vg_pinn.models.process import MODEL_AGE
from vg_pinn.numerics.columns import Column, FloatColumns, Floats, Mask
from vg_pinn.options import Options


def aged(options: Options, years: Column) -> Options:
    """After that time. Every date, of the contract, the market or the model, keeps its place
    in the calendar. For a row that expires on the way, time stops then."""
    maturity = options.terms["maturity"]
    # Rounding must not leave an instant of life.
    years = np.where(maturity - years > 1e-12, years, maturity)[()]
    age = options.terms.get(CONTRACT_AGE, 0.0) + years
    changed = {} if options.contract.name == VANILLA else _terms_after(options, options.full(years))
    return dataclasses.replace(
        options,
        terms={**options.terms, **changed, "maturity": maturity - years, CONTRACT_AGE: age},
        market=options.market.aged(years),
        parameters=options.model.own_columns(
            {**options.parameters, MODEL_AGE: options.parameters.get(MODEL_AGE, 0.0) + years}
        ),
    )


def settled(options: Options) -> Options:
    """With all fixed that today's spot fixes, so that the spot can move without it."""
    if options.contract.name == VANILLA:
        return options
    changed = _changed_terms(options, lambda _, own: own.contract.settled(own.columns, own.dates()))
    return dataclasses.replace(options, terms={**options.terms, **changed}) if changed else options


def _terms_after(options: Options, years: Floats) -> dict[str, Column]:
    """On the dates that pass, the spot is today's, less the dividends up to them."""

    def after(rows: Mask, own: Options) -> FloatColumns:
        owner, times = own.contract.observed(own.columns, own.dates(), years[rows])
        spots = own.market.select(owner).aged(times).spot + 0 * times
        seen = Observations(owner, spots, times >= years[rows][owner] - SAME_TIME)
        return own.contract.after(own.columns, years[rows], seen)

    fixed = settled(options)
    return {**fixed.terms, **_changed_terms(fixed, after)}


def _changed_terms(
    options: Options, change: Callable[[Mask, Options], FloatColumns]
) -> dict[str, Floats]:
    """Of the kinds of contract whose terms time can change."""
    changed: dict[str, Floats] = {}
    for rows, own in options.by_contract():
        if type(own.contract).after is Contract.after:
            continue
        with np.errstate(all="ignore"):
            terms = change(rows, own)
        for name, column in terms.items():
            before = np.array(options.full(options.terms.get(name, 0.0)))
            changed.setdefault(name, before)[rows] = column
    return changed
