"""Using a formula for flat rates under curves, or on a forward.

A European price depends on a curve only through its zero rate to expiry. But as time passes, what
is used up is the curve's first forward rate f, and not its zero rate z. So, with T the maturity,

    theta = flat theta + ((z - f) rho + (z - f of the yield) d_dividend) / T

On a forward the yield is the rate, so the formula's `d_dividend` is part of `rho`.
"""

from collections.abc import Callable, Iterator

import numpy as np

from vg_pinn.market.market import RATES
from vg_pinn.methods.base import Names, Objection, Values
from vg_pinn.options import Options

_NEEDED_UNDER_CURVES = {"theta_time": ("rho", "d_dividend"), "charm": ("delta", "gamma")}


def calendar_objections(options: Options, method: str) -> Iterator[Objection]:
    """To the rows that flat rates would misprice. `method` begins the sentence."""
    if options.market.has_cash_dividends:
        text = f"{method} cash dividends, and cash_dividends has one before expiry"
        yield Objection(options.pays_cash(), text)
    for name in RATES if options.market.has_curves else ():
        text = f"{method} a curve's shape, and the {name} curve bends before expiry"
        yield Objection(options.feels_curve(name), text)


def at_zero_rates(formula: Callable[[Names], Values], options: Options, names: Names) -> Values:
    """`formula` gives named values from `options.inputs`, as if their rates were flat."""
    market = options.market
    rolls = market.has_curves and not _NEEDED_UNDER_CURVES.keys().isdisjoint(names)
    if not (rolls or market.is_forward):
        return formula(names)
    more = [other for name in names for other in _NEEDED_UNDER_CURVES.get(name, ()) if rolls]
    more += ["d_dividend"] * ("rho" in names and market.is_forward)
    values = formula(tuple(dict.fromkeys((*names, *more))))
    with np.errstate(all="ignore"):
        if rolls:
            _roll_down(options, values)
        if market.is_forward and "d_dividend" in values:
            if "rho" in values:
                values["rho"] = values["rho"] + values["d_dividend"]
            values["d_dividend"] = 0 * values["d_dividend"]
    return {name: column for name, column in values.items() if name in names or name not in more}


def _roll_down(options: Options, values: Values) -> None:
    c = options.columns
    rate, dividend = (c[name] - options.market.zero_rate(name, 0.0) for name in RATES)
    gains = {}
    if "theta_time" in values:
        gain = rate * values["rho"] + dividend * values["d_dividend"]
        gains["theta_time"] = gain / c["maturity"]
    if "charm" in values:
        # The spot derivative of that, for a European option. A flat American row has no gap.
        gains["charm"] = (rate - dividend) * c["spot"] * values["gamma"] - dividend * values[
            "delta"
        ]
    for name, gain in gains.items():
        values[name] = values[name] + np.where(c["maturity"] > 0, gain, 0)
