"""Merton's series: Black-Scholes prices, weighted by the chance of each number of jumps.

The strike's leg counts jumps at their own rate, and the spot's at the rate that they have with
the stock as numeraire. Each is summed around its own mean, so no weight underflows or overflows.
"""

from collections.abc import Iterator

import numpy as np
import scipy

from vg_pinn.models import Process
from vg_pinn.numerics.ops import Array, Columns, select_rows

# Beyond this many expected jumps, the Poisson weights lose digits.
_MAX_JUMPS = 1e6
_TERMS_AT_ONCE = 500_000


def merton_series(process: Process, columns: Columns, order: int) -> dict[str, Array]:
    """The out-of-the-money u and its derivatives; NaN where there are too many terms."""
    greeks = order > 0
    derivatives = ("slope", "density", "tau", *(f"d_{name}" for name in process.parameters))
    sums = {k: np.full(len(columns["x"]), np.nan) for k in ("value", *derivatives * greeks)}
    growth = np.exp(columns["mu_j"] + 0.5 * columns["sigma_j"] ** 2)
    count = columns["lam"] * columns["tau"]
    # Without jumps their size is of no account, however large.
    growth = np.where(count > 0, growth, np.minimum(growth, 1e100))
    for rows, terms in _batches(count * np.maximum(growth, 1)):
        c = {k: v[:, None] for k, v in select_rows({**columns, "growth": growth}, rows).items()}
        for name, column in _sums(c, terms, greeks).items():
            sums[name][rows] = column[:, 0]
    return sums


def _batches(means: Array) -> Iterator[tuple[Array, int]]:
    """Rows that need about as many terms, which cover nine deviations each way."""
    needs = np.where(means <= _MAX_JUMPS, 32 * np.ceil((18 * np.sqrt(means) + 24) / 32), 0)
    for terms in np.unique(needs[needs > 0]).astype(int):
        rows = np.flatnonzero(needs == terms)
        for batch in np.array_split(rows, 1 + len(rows) * terms // _TERMS_AT_ONCE):
            yield batch, terms


def _sums(c: Columns, terms: int, greeks: bool) -> dict[str, Array]:
    x, tau, growth, count = c["x"], c["tau"], c["growth"], c["lam"] * c["tau"]
    sign = np.where(x >= 0, 1.0, -1.0)

    def around(mean: Array) -> tuple[Array, Array]:
        n = np.floor(np.maximum(mean - 9 * np.sqrt(mean), 0)) + np.arange(terms)
        weights = scipy.stats.poisson.pmf(n, mean)
        return n, weights / total(weights)

    def total(values: Array) -> Array:
        return values.sum(axis=1, keepdims=True)

    def given_jumps(n: Array) -> tuple[Array, Array]:
        """Black-Scholes's -d2 and total deviation."""
        width = np.sqrt(c["sigma"] ** 2 * tau + n * c["sigma_j"] ** 2)
        mean = n * c["mu_j"] - count * (growth - 1) - 0.5 * c["sigma"] ** 2 * tau
        return -(x + mean) / width, width

    def legs(extra_jumps: int) -> tuple[Array, Array]:
        d, _ = given_jumps(n + extra_jumps)
        spot_d = np.subtract(*given_jumps(spot_n + extra_jumps))
        spot_terms = -sign * np.exp(x) * q * scipy.special.ndtr(sign * spot_d)
        return total(sign * p * scipy.special.ndtr(sign * d)), spot_terms

    (n, p), (spot_n, q) = around(count), around(count * growth)
    strike_leg, spot_terms = legs(0)
    slope = total(spot_terms)
    value = strike_leg + slope
    if not greeks:
        return {"value": value}
    d, width = given_jumps(n)
    densities = p * np.exp(-0.5 * d * d) / (np.sqrt(2 * np.pi) * width)
    strike_leg_after, spot_terms_after = legs(1)
    by_count = strike_leg_after - strike_leg + growth * (total(spot_terms_after) - slope)
    by_mean = total(spot_terms * (spot_n - count * growth))
    return {
        "value": value,
        "slope": slope,
        "density": total(densities),
        "tau": c["lam"] * by_count + 0.5 * c["sigma"] ** 2 * total(densities),
        "d_sigma": c["sigma"] * tau * total(densities),
        "d_lam": tau * by_count,
        "d_mu_j": by_mean,
        "d_sigma_j": c["sigma_j"] * (by_mean + total(n * densities)),
    }
