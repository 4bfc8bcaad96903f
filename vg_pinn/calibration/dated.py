"""Fitting under cash dividends or a rate curve, at the network's speed.

The fit prices with the flat rates that give each expiry's forward, plus a correction to the exact
price. The correction hardly depends on the parameters, so it is renewed only between fits.
"""

import numpy as np

from vg_pinn.calibration.fitting import Optimum
from vg_pinn.calibration.quote_pricer import QuotePricer
from vg_pinn.contracts.terms import Terms
from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain
from vg_pinn.numerics.ops import Array, Columns
from vg_pinn.pricing.terms_engine import TermsEngine

# The yield that is left beside the cash; and what a flat price lacks.
NET_YIELD, CORRECTION = "net_yield", "correction"


def state_carry(chain: Chain, terms: Terms) -> None:
    """Fills the quotes' `rate`; and with cash, `dividend`, as the yield of the same forward."""
    q = chain.quotes
    if terms.rate:
        q["rate"] = terms.rate(q["maturity"])
    if terms.dividend:
        q["dividend"] = terms.dividend(q["maturity"])
    if not terms.dividends:
        return
    if chain.spot is None or np.isnan(q["rate"]).any():
        raise InputError(
            "cash dividends need the spot and the rate: give --spot, and --rate or --rates."
        )
    if np.isnan(q["dividend"]).any():
        chain.notes.append(
            "assuming no yield beside the cash dividends, unless --dividend is given."
        )
    q["dividend"] = q[NET_YIELD] = np.nan_to_num(q["dividend"])
    left = 1 - terms.cash_value(q, q["maturity"]) / chain.spot
    if (left <= 0).any():
        raise InputError(
            f"the dividends are worth more than the spot, {chain.spot:g}: check their units."
        )
    q["dividend"] = q[NET_YIELD] - np.log(left) / q["maturity"]


def net_yield(q: Columns) -> Array:
    return q[NET_YIELD if NET_YIELD in q else "dividend"]


def parameters_by_quote(q: Columns, optima: dict[float, Optimum]) -> dict[str, Array]:
    optima = dict(sorted(optima.items()))
    names = next(iter(optima.values())).parameters
    places = np.searchsorted(list(optima), q["maturity"])
    return {name: np.array([o.parameters[name] for o in optima.values()])[places] for name in names}


def exact_prices(model: QuotePricer, q: Columns, p: Columns, terms: Terms) -> Array:
    options = model.options({**q, "dividend": net_yield(q)}, p)
    by_network = np.zeros(len(q["sign"]), dtype=bool)
    return TermsEngine(model.engine, [terms]).values(options, by_network, False)["price"]


def corrections(
    model: QuotePricer, q: Columns, optima: dict[float, Optimum], terms: Terms
) -> Array:
    p = parameters_by_quote(q, optima)
    gaps = exact_prices(model, q, p, terms) - model.values(q, p)["price"]
    return np.nan_to_num(gaps)
