"""Figures. They are drawn without pyplot, so they need no display and change no global state."""

from pathlib import Path

import numpy as np
from matplotlib.colors import CenteredNorm
from matplotlib.figure import Figure

from vg_pinn import files, paper
from vg_pinn.arrays import Array
from vg_pinn.evaluation import both_methods
from vg_pinn.pricing.engine import Engine

_GREEK_TITLES = {"price": "Price", "delta": "Delta", "gamma": "Gamma", "theta_time": "Theta"}


def save(figure: Figure, path: Path) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    with files.atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)
    return path


def run_figures(engine: Engine, history: Array) -> dict[str, Figure]:
    """By file name. On the paper's ranges the two maturities are its 1 and 3."""
    longest = engine.config.ranges["maturity"][1]
    maturities = (longest / 3, longest)
    return {f"greeks_maturity_{t:.3g}.png": greeks_figure(engine, t) for t in maturities} | {
        "error_map.png": error_map(engine),
        "loss.png": loss_curve(history),
    }


def activations_figure() -> Figure:
    from vg_pinn.networks.base import ACTIVATIONS

    figure = Figure(figsize=(6, 4), layout="constrained")
    axes, z = figure.subplots(), np.linspace(-5, 5, 401)
    axes.plot(z, np.maximum(z, 0), "k--", label="ReLU")
    axes.plot(z, ACTIVATIONS["silu"](z), label="SiLU")
    axes.plot(z, ACTIVATIONS["softplus"](z), label="softplus")
    axes.set(xlabel="z", ylabel="g(z)", title="Two smooth versions of ReLU")
    axes.grid(alpha=0.3)
    axes.legend()
    return figure


def _case(engine: Engine) -> dict[str, float]:
    """The case of the paper's figures, moved inside the trained ranges."""
    return {
        name: float(np.clip(paper.FIGURE_CASE.get(name, np.mean(bounds)), *bounds))
        for name, bounds in engine.config.ranges.items()
        if name != "maturity"
    }


def _caption(engine: Engine) -> str:
    case = ", ".join(f"{name} {value:g}" for name, value in _case(engine).items())
    return f"strike {paper.STRIKE:g}, {case}"


def _puts(engine: Engine, spot: Array, maturity: Array) -> dict[str, Array]:
    inputs = _case(engine) | {"strike": paper.STRIKE, "sign": 1.0}
    columns = np.broadcast_arrays(spot, maturity, *inputs.values())
    return {k: c.ravel() for k, c in zip(("spot", "maturity", *inputs), columns, strict=True)}


def greeks_figure(engine: Engine, maturity: float) -> Figure:
    spots = np.linspace(*paper.TEST_SPOTS, 301)
    network, reference = both_methods(engine, _puts(engine, spots, maturity), greeks=True)
    figure = Figure(figsize=(13, 5.2), layout="constrained")
    grid = figure.subplots(2, 4, sharex=True, height_ratios=(2, 1))
    for (name, title), (top, bottom) in zip(_GREEK_TITLES.items(), grid.T, strict=True):
        top.plot(spots, reference[name], color="0.7", linewidth=4, label="reference")
        top.plot(spots, network[name], color="C0", linewidth=1.3, label="network")
        top.set_title(title)
        bottom.plot(spots, network[name] - reference[name], color="C3", linewidth=1)
        bottom.ticklabel_format(axis="y", scilimits=(-2, 3))
        bottom.set_xlabel("spot")
        for axes in (top, bottom):
            axes.grid(alpha=0.3)
    grid[0, 0].legend()
    grid[1, 0].set_ylabel("network - reference")
    figure.suptitle(f"Put at maturity {maturity:.3g}: {_caption(engine)}")
    return figure


def error_map(engine: Engine) -> Figure:
    spots = np.linspace(*paper.TEST_SPOTS, 101)
    maturities = np.linspace(*engine.config.ranges["maturity"], 61)
    network, reference = both_methods(engine, _puts(engine, spots, maturities[:, None]), False)
    errors = (network["price"] - reference["price"]).reshape(len(maturities), -1)
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(spots, maturities, errors, cmap="RdBu_r", norm=CenteredNorm())
    figure.colorbar(mesh, label="network - reference")
    axes.set(xlabel="spot", ylabel="maturity (years)")
    axes.set_title(f"Error in the put's price\n{_caption(engine)}", fontsize=10)
    return figure


def loss_curve(history: Array) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(history[:, 0], history[:, 1], marker=".")
    axes.set(xlabel="step", ylabel="mean loss since the previous point", title="Training loss")
    axes.grid(alpha=0.3)
    return figure
