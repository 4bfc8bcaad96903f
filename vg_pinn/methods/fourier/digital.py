"""Digitals, from the slope of a vanilla's price V in the spot S.

With s = 1 for a put and -1 for a call, and K the strike,

    asset digital = -s S dV/dS        cash digital = (s V + asset digital) / K

So each Greek of a digital comes from the vanilla's same Greek, and from that Greek's slope.
"""

import dataclasses

import numpy as np

from vg_pinn.contracts.digital import CASH
from vg_pinn.contracts.kinds import KINDS
from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.base import USUAL_ACCURACY, Method, Names, Values
from vg_pinn.methods.bumping import values_and_greeks
from vg_pinn.methods.greeks import named_greeks
from vg_pinn.options import Options


def digital_values(method: Method, options: Options, names: Names) -> Values:
    """`method` prices the vanilla."""
    c, greeks = options.columns, named_greeks(options.model, names)
    slopes = {f"slope of {name}": ("spot", *greek) for name, greek in greeks.items()}
    vanilla = values_and_greeks(
        method,
        dataclasses.replace(options, contract=KINDS[VANILLA]),
        greeks | slopes,
        USUAL_ACCURACY,
    )
    values = {}
    for name, greek in greeks.items():
        # Each derivative in the spot also meets the factor S.
        own = greek.count("spot") * vanilla[name]
        asset = -c["sign"] * (c["spot"] * vanilla[f"slope of {name}"] + own)
        cash = (c["sign"] * vanilla[name] + asset) / c["strike"]
        values[name] = np.where(c["payoff"] == CASH, cash, asset)
    return values | {"price": np.maximum(values["price"], 0)}
