"""The pictures in a fit's report. `fit` is the content of calibration.json."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import FloatColumns, Floats


def _axes(columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    figure.subplots(1, columns)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure, figure.axes


def residuals(q: FloatColumns) -> Figure:
    figure, (axes,) = _axes()
    days = DAYS_IN_YEAR * q["maturity"]
    dots = axes.scatter(q["strike"] / q["forward"], q["iv_error"], 12, days, cmap="viridis")
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.set(xlabel="strike / forward", ylabel="model - market (volatility points)")
    figure.colorbar(dots, label="days to expiry")
    return figure


def term_structure(fit: Mapping[str, Any], q: FloatColumns) -> Figure:
    figure, (left, right) = _axes(2)
    days = [DAYS_IN_YEAR * e["maturity"] for e in fit["expiries"]]

    def at_the_money(name: str, expiry: Mapping[str, Any]) -> float:
        rows = np.flatnonzero(q["expiry"] == expiry["expiry"])
        rows = rows[np.argsort(q["strike"][rows])]
        return 100 * float(np.interp(expiry["forward"], q["strike"][rows], q[name][rows]))

    for name, label, style in (("iv_mid", "market", "ko"), ("iv_model", fit["model"], "C0.-")):
        left.plot(days, [at_the_money(name, e) for e in fit["expiries"]], style, label=label)
    left.set(xlabel="days to expiry", ylabel="volatility at the forward (%)")
    left.legend()
    right.plot(days, [e["iv_rmse"] for e in fit["expiries"]], "C3o-", label="fitted")
    if unseen := (fit["left_out"] or {}).get("by_expiry"):
        right.plot(days, np.array(unseen, float), "s--", color="0.4", label="left out")
        right.legend()
    right.set(xlabel="days to expiry", ylabel="RMSE (volatility points)", ylim=(0, None))
    return figure


def density(densities: Mapping[str, tuple[Floats, Floats]]) -> Figure:
    figure, (axes,) = _axes()
    colours = colormaps["viridis"](np.linspace(0, 0.85, len(densities)))
    for (label, (spots, density)), colour in zip(densities.items(), colours, strict=True):
        axes.plot(spots, density, color=colour, label=label)
    axes.set(xlabel="spot at expiry", ylabel="density")
    if densities:
        spots, density = list(densities.values())[-1]
        seen = spots[density > 0.01 * density.max()]
        axes.set_xlim(seen.min(initial=spots[-1]), seen.max(initial=spots[0]))
        axes.legend(title="expiry")
    return figure


def surface(years: Floats, strikes: Floats, volatilities: Floats, q: FloatColumns) -> Figure:
    """The volatilities are by strike and maturity."""
    figure, (axes,) = _axes()
    bands = axes.contourf(DAYS_IN_YEAR * years, strikes, 100 * volatilities, 20, cmap="viridis")
    axes.plot(DAYS_IN_YEAR * q["maturity"], q["strike"], "w.", markersize=2)
    axes.set(xlabel="days to expiry (dots are quotes)", ylabel="strike", ylim=strikes[[0, -1]])
    figure.colorbar(bands, label="implied volatility (%)")
    return figure


def parameters(fit: Mapping[str, Any]) -> Figure:
    """Of a term structure: those that are not common to all its pieces."""
    sets = [fit["params"][e["expiry"]] | {"speed": e.get("speed", 1)} for e in fit["expiries"]]
    names = [k for k in sets[0] if len({own[k] for own in sets}) > 1] or [next(iter(sets[0]))]
    columns = min(len(names), 4)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(10, 2.3 * rows + 0.4), layout="constrained")
    edges = [0, *(DAYS_IN_YEAR * e["maturity"] for e in fit["expiries"])]
    for place, name in enumerate(names, 1):
        axes = figure.add_subplot(rows, columns, place)
        axes.stairs([own[name] for own in sets], edges, baseline=None, linewidth=1.5)
        axes.set_title(name, fontsize=10)
        axes.grid(alpha=0.3)
    figure.supxlabel("days from the quotes", fontsize=10)
    return figure
