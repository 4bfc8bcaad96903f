"""From options to the networks' prices. Kernels, NumPy and the SavedModel all evaluate these.

Options are valid float64 columns of shape (rows, 1), with `sign` and `american` among them.
"""

import functools
from collections.abc import Sequence

from vg_pinn.contracts.barrier import barrier_side
from vg_pinn.contracts.exercise import exercise_can_pay, with_early_exercise
from vg_pinn.contracts.payoffs import exercise_value
from vg_pinn.methods.greeks import with_greeks
from vg_pinn.networks import Trained
from vg_pinn.networks.premium import PremiumNetwork
from vg_pinn.numerics import ops
from vg_pinn.numerics.ops import Array, Columns


def network_values(trained: Trained, options: Columns, names: Sequence[str]) -> dict[str, Array]:
    """The price and the named Greeks. An American network gives the premium for holding on."""
    return with_greeks(
        functools.partial(vanilla_price, trained), trained.network.process, options, names
    )


def american_values(premium: Trained, options: Columns, european: Columns) -> dict[str, Array]:
    """The `european` values, made American in the rows where that can differ."""
    early = exercise_can_pay(options)
    values = with_early_exercise(
        options, european, network_values(premium, options, list(european))
    )
    return {name: ops.where(early, values[name], european[name]) for name in european}


def log_boundary(premium: Trained, options: Columns) -> Array:
    assert isinstance(premium.network, PremiumNetwork)
    return premium.network.log_boundary(premium.weights, at_unit_strike(options))


def at_unit_strike(options: Columns) -> dict[str, Array]:
    """With the columns that `Network.unit_price` reads."""
    maturity = options["maturity"]
    barrier = {}
    if "barrier" in options:
        barrier = {
            "side": barrier_side(options),
            "log_barrier": ops.log(options["barrier"] / options["strike"]),
        }
    return {
        **options,
        **barrier,
        # At expiry the payoff is taken instead, but a NaN here would reach its derivatives.
        "tau": ops.where(maturity <= 0, 1.0, maturity),
        "log_moneyness": ops.log(options["spot"] / options["strike"]),
    }


def vanilla_price(trained: Trained, options: Columns) -> Array:
    unit_price = trained.network.unit_price(trained.weights, at_unit_strike(options))
    payoff = ops.relu(exercise_value(options))
    return ops.where(options["maturity"] <= 0, payoff, options["strike"] * unit_price)
