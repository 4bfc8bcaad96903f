"""The pricing graph behind Python, the command line and the SavedModel."""

from collections.abc import Callable, Sequence

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import tf
from vg_pinn.levy import Constraint
from vg_pinn.networks import Network, PremiumNetwork
from vg_pinn.pricing.rules import all_hold


def network_values(network: Network, options: Columns, names: Sequence[str]) -> dict[str, Array]:
    """The price and the named Greeks, from valid rank-1 float64 columns. No operation mixes rows.

    An American network gives the premium for holding on: see `with_early_exercise`.
    """
    sources = {"delta": "spot", "theta_time": "maturity", "rho": "rate", "d_dividend": "dividend"}
    sources |= {f"d_{name}": name for name in network.levy.parameters}
    wanted = {*names, "delta"} if "gamma" in names else names
    inputs = {greek: options[name] for greek, name in sources.items() if greek in wanted}
    if not inputs:
        return {"price": _price(network, options)}
    with tf.GradientTape(watch_accessed_variables=False) as second:
        second.watch(options["spot"])
        with tf.GradientTape(watch_accessed_variables=False) as first:
            first.watch(inputs)
            price = _price(network, options)
        values = first.gradient(price, inputs) | {"price": price}
    if "gamma" in names:
        values["gamma"] = second.gradient(values["delta"], options["spot"])
    if "theta_time" in names:
        values["theta_time"] = 0.0 - values["theta_time"]
    return {name: values[name] for name in names}


def judged(
    graph: Callable[[Network, Columns], Columns],
    constraints: Sequence[Constraint],
    network: Network,
    options: Columns,
) -> dict[str, Array]:
    """The graph's values, and `allowed`: 1 in the rows that meet the constraints."""
    return {
        **graph(network, options),
        "allowed": tf.cast(all_hold(constraints, options), tf.float64),
    }


def log_boundary(network: PremiumNetwork, options: Columns) -> dict[str, Array]:
    return {"boundary": network.log_boundary(_network_columns(network, options))[:, 0]}


def _network_columns(network: Network, options: Columns) -> dict[str, Array]:
    maturity = options["maturity"]
    columns = {k: options[k] for k in ("sign", "rate", "dividend", *network.levy.parameters)}
    # At expiry this branch is not taken, but a NaN in it would reach the gradient.
    columns["tau"] = tf.where(maturity <= 0, tf.ones_like(maturity), maturity)
    columns["log_moneyness"] = tf.math.log(options["spot"] / options["strike"])
    return {name: column[:, None] for name, column in columns.items()}


def _price(network: Network, options: Columns) -> Array:
    unit_price = network.unit_price(_network_columns(network, options))[:, 0]
    payoff = tf.nn.relu(options["sign"] * (options["strike"] - options["spot"]))
    return tf.where(options["maturity"] <= 0, payoff, options["strike"] * unit_price)
