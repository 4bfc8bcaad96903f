"""Putting an underlying's curves and cash dividends into its quotes, as flat rates."""

import numpy as np

from vg_pinn.calibration.quote_pricer import NET_YIELD
from vg_pinn.errors import InputError
from vg_pinn.files.chains.chain import Chain
from vg_pinn.market.market import RATES, Market, Underlying


def state_carry(chain: Chain, underlying: Underlying) -> None:
    """Fills the quotes' `rate`; and with cash, `dividend`, as the yield of the same forward."""
    q = chain.quotes
    q |= {name: curve(q["maturity"]) for name, curve in underlying.curves.items()}
    if not underlying.cash_dividends:
        return
    if chain.spot is None or np.isnan(q["rate"]).any():
        lacking = "--spot" if chain.spot is None else "--rate or --rates"
        raise InputError(f"cash dividends need the spot and the rate: give {lacking}.")
    if np.isnan(q["dividend"]).any():
        chain.notes.append(
            "assuming no yield beside the cash dividends, unless --dividend is given."
        )
    q["dividend"] = q[NET_YIELD] = np.nan_to_num(q["dividend"])
    rate, dividend = (0.0 if name in underlying.curves else q[name] for name in RATES)
    market = Market(chain.spot, rate, dividend, (underlying,))
    left = 1 - np.asarray(market.cash_value(q["maturity"])) / chain.spot
    if (left <= 0).any():
        raise InputError(
            f"the dividends are worth more than the spot, {chain.spot:g}: check their units."
        )
    q["dividend"] = q[NET_YIELD] - np.log(left) / q["maturity"]
