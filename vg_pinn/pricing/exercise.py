"""From a European price and a premium to an American price, for arrays and tensors alike."""

from vg_pinn.arrays import Array, Columns, where


def with_early_exercise(options: Columns, european: Columns, premium: Columns) -> dict[str, Array]:
    """The better of the payoff and holding on, with its Greeks. The premium is never negative,
    so the price is below neither the payoff nor the European."""
    payoff = options["sign"] * (options["strike"] - options["spot"])
    exercised = european["price"] + premium["price"] < payoff
    now = {"price": payoff, "delta": -options["sign"]}
    return {
        name: where(exercised, now.get(name, 0 * abs(payoff)), european[name] + premium[name])
        for name in premium
    }
