"""The pricing graph behind Python, the command line and the SavedModel."""

from vg_pinn.arrays import Array, Columns
from vg_pinn.backend import tf
from vg_pinn.networks import Network


def network_values(network: Network, options: Columns, greeks: bool) -> dict[str, Array]:
    """From valid rank-1 float64 columns. No operation mixes rows."""
    if not greeks:
        return {"price": _price(network, options)}
    names = {"spot": "delta", "maturity": "theta_time", "rate": "rho", "dividend": "d_dividend"}
    names |= {name: f"d_{name}" for name in network.levy.parameters}
    inputs = {greek: options[name] for name, greek in names.items()}
    with tf.GradientTape(watch_accessed_variables=False) as second:
        second.watch(options["spot"])
        with tf.GradientTape(watch_accessed_variables=False) as first:
            first.watch(inputs)
            price = _price(network, options)
        values = first.gradient(price, inputs)
    gamma = second.gradient(values["delta"], options["spot"])
    return values | {"price": price, "gamma": gamma, "theta_time": 0.0 - values["theta_time"]}


def _price(network: Network, options: Columns) -> Array:
    spot, strike, maturity = options["spot"], options["strike"], options["maturity"]
    expired = maturity <= 0
    # The branch not taken must stay finite, or its NaN would reach the gradient.
    columns = {name: options[name] for name in ("rate", "dividend", *network.levy.parameters)}
    columns |= {
        "tau": tf.where(expired, tf.ones_like(maturity), maturity),
        "log_moneyness": tf.math.log(spot / strike),
        "sign": options["sign"],
    }
    unit_price = network.unit_price({name: column[:, None] for name, column in columns.items()})
    payoff = tf.nn.relu(options["sign"] * (strike - spot))
    return tf.where(expired, payoff, strike * unit_price[:, 0])
