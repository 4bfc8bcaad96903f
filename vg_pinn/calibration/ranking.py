"""Putting the fits of several models in order."""

import dataclasses
from collections.abc import Sequence

from vg_pinn.calibration.fitting import open_ends
from vg_pinn.calibration.result import Calibration

# A fit is nearly as good as the best if its error is at most so many times as large, or larger by
# so many volatility points.
_NEARLY, _NO_MATTER = 4 / 3, 0.01
_SHOWN = ("model", "iv_rmse", "inside_spread", "quotes_used", "params", "warnings")


def best_of(fits: Sequence[Calibration]) -> Calibration:
    """Of those that are nearly as good as the closest, the one whose parameters the quotes pin down
    best. Its `ranking` has them all."""
    fits = sorted(fits, key=lambda fit: fit.iv_rmse)
    closest = fits[0]
    most = max(_NEARLY * closest.iv_rmse, closest.iv_rmse + _NO_MATTER)
    best = min((fit for fit in fits if fit.iv_rmse <= most), key=lambda f: open_ends(f.warnings))
    if best is not closest:
        best.notes.append(
            f"{closest.model} has the least error, {closest.iv_rmse:.3f}, but the quotes leave "
            f"more of its parameters open: taking {best.model}, which is nearly as good."
        )
    order = [best, *(fit for fit in fits if fit is not best)]
    return dataclasses.replace(best, ranking=[{k: getattr(f, k) for k in _SHOWN} for f in order])
