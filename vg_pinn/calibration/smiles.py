"""The fitted smiles against the market's bids and asks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from vg_pinn.numerics.columns import FloatColumns
from vg_pinn.numerics.ops import select_rows

_MAX_PANELS = 24


def smiles_figure(
    model: str,
    exercise: str,
    error: float,
    expiries: Sequence[Mapping[str, Any]],
    quotes: FloatColumns,
) -> Figure:
    count = len(expiries)
    shown = np.linspace(0, count - 1, min(count, _MAX_PANELS)).round().astype(int)
    columns = min(4, int(np.ceil(np.sqrt(len(shown)))))
    rows = -(-len(shown) // columns)
    figure = Figure(figsize=(3.2 * columns + 3, 2.6 * rows + 1.6), layout="constrained")
    for place, expiry in enumerate((expiries[i] for i in shown), 1):
        q = select_rows(quotes, quotes["expiry"] == expiry["expiry"])
        q = select_rows(q, np.argsort(q["strike"]))
        axes = figure.add_subplot(rows, columns, place)
        axes.vlines(q["strike"], 100 * q["iv_bid"], 100 * q["iv_ask"], "0.6", label="bid to ask")
        axes.plot(q["strike"], 100 * q["iv_mid"], ".", color="0.3", markersize=3, label="mid")
        axes.plot(q["strike"], 100 * q["iv_model"], color="C0", label=model)
        axes.axvline(expiry["forward"], color="0.8", linestyle=":", label="forward")
        axes.set_title(f"{expiry['expiry']}: RMSE {expiry['iv_rmse']:.2f}", fontsize=10)
        axes.grid(alpha=0.3)
    figure.axes[0].legend(fontsize=8)
    figure.supxlabel("strike")
    figure.supylabel("implied volatility (%)")
    figure.suptitle(f"{model}, {exercise}: RMSE {error:.2f} volatility points")
    return figure
