"""A payoff of your own, priced by the reference and learnt from the equation.

export PYTHONPATH=examples VG_PINN_PLUGINS=put_spread
vg-pinn price examples/book.csv --payoff put_spread
vg-pinn train --recipe paper-tuned --payoff put_spread
"""

import vg_pinn


@vg_pinn.register_payoff
def put_spread(spot, strike, ops):
    """Long the put at the strike, and short the one at 80% of it."""
    return ops.maximum(strike - spot, 0) - ops.maximum(0.8 * strike - spot, 0)
