"""Where the drift carries the spot out of the money for good, a shorter American option is the
same, and its grid can resolve the thin layer of time value beside the boundary.

With v the drift of z and k(s) = ln E[exp(-s X_1)], the chance of being in the money after a time t
falls as exp(-t max(s v - k(s))), by Chernoff's bound.
"""

import dataclasses

import numpy as np

from vg_pinn.contracts.vanilla import VANILLA
from vg_pinn.methods.lattice.laws import Law
from vg_pinn.models import LevyModel
from vg_pinn.numerics.columns import Floats
from vg_pinn.options import Options

# The option is cut where that chance has fallen by exp of this.
_FOLDS = 16
_POWERS = np.geomspace(1e-3, 8, 48)


def longest_maturities(options: Options) -> Floats | None:
    """For each row, the maturity beyond which nothing changes; or None if no row has one."""
    levy = options.model
    if options.contract.name != VANILLA or not isinstance(levy, LevyModel):
        return None
    if options.needs_calendar().all():
        return None
    c = options.inputs
    carry = c["sign"] * (c["rate"] - c["dividend"])
    # Jumps make the chance fall more slowly than this, or not much faster.
    may_be = (carry > 0) & (carry * carry * c["maturity"] > _FOLDS * levy.variance(c))
    if not np.any(may_be):
        return None
    earned = np.where(c["sign"] > 0, c["rate"], c["dividend"])
    rows = np.flatnonzero(may_be & (c["american"] > 0) & (earned >= 0) & ~options.needs_calendar())
    own = options.select(rows).columns
    law = Law.of(np.inf, levy, own, own["sign"])
    away = options.full(carry)[rows] + law.drift + law.jump_mean
    s = np.minimum((away / law.variance)[:, None] * _POWERS, 0.99 * law.tail_rates()[:, :1])
    decay = s * away[:, None] - law.log_moments(-s)
    decay = np.max(decay, axis=1, initial=0, where=np.isfinite(decay) & (s > 0))
    longest = np.full(options.count, np.inf)
    longest[rows] = _FOLDS / decay
    return longest


def shortened(options: Options, longest: Floats) -> Options:
    maturity = np.minimum(options.terms["maturity"], longest)
    return dataclasses.replace(options, terms={**options.terms, "maturity": maturity})
