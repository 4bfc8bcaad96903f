"""Figures. They are drawn without pyplot, so they need no display and change no global state."""

from typing import TYPE_CHECKING

import numpy as np
import scipy
from matplotlib.colors import CenteredNorm, LogNorm
from matplotlib.figure import Figure

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, exercise_can_pay
from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.numerics.columns import Column, Floats
from vg_pinn.options import Options
from vg_pinn.pricing.router import Router
from vg_pinn.quality.evaluation import both_methods
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config

if TYPE_CHECKING:
    from vg_pinn.training.loss_sample import LossSample

_GREEK_TITLES = {"price": "Price", "delta": "Delta", "gamma": "Gamma", "theta_time": "Theta"}


def run_figures(router: Router, config: Config, history: Floats) -> dict[str, Figure]:
    """By file name. The maturities are the paper's 1 and 3, if the ranges reach that far."""
    figures = {"loss.png": loss_curve(history)}
    if not config.process.has_exponent or config.role == BARRIER:
        return figures
    if config.exercise == AMERICAN:
        return figures | {"exercise_boundary.png": boundary_figure(router, config)}
    longest = min(config.ranges["maturity"][1], 3.0)
    for maturity in (longest / 3, longest):
        figures[f"greeks_maturity_{maturity:.3g}.png"] = greeks_figure(router, config, maturity)
    return figures | {"error_map.png": error_map(router, config)}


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


def _case(config: Config) -> dict[str, float]:
    """The case of the paper's figures, moved inside the trained ranges."""
    region, rates = config.region, ("rate", "dividend")
    wanted = paper.FIGURE_CASE | ({} if config.model in ("vg", "bs") else region.centre)
    case = {k: np.clip(wanted[k], *config.ranges[k]) for k in (*rates, *region.box)}
    return {k: float(v) for k, v in region.with_parameters(region.pulled_inside(case)).items()}


def _caption(config: Config) -> str:
    case = ", ".join(f"{name} {value:.3g}" for name, value in _case(config).items())
    return f"strike {paper.STRIKE:g}, {case}"


def _subject(config: Config) -> str:
    return config.payoff if config.custom_payoff else "put"


def _puts(config: Config, spot: Column, maturity: Column) -> dict[str, Floats]:
    inputs = _case(config) | {"strike": paper.STRIKE, "sign": 1.0, "american": 0.0}
    inputs |= FEATURES | {"payoff": config.custom_payoff.code} if config.custom_payoff else {}
    columns = np.broadcast_arrays(spot, maturity, *inputs.values())
    return {k: c.ravel() for k, c in zip(("spot", "maturity", *inputs), columns, strict=True)}


def greeks_figure(router: Router, config: Config, maturity: float) -> Figure:
    spots = np.linspace(*paper.TEST_SPOTS, 301)
    network, reference = both_methods(router, _puts(config, spots, maturity), greeks=True)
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
    figure.suptitle(
        f"{_subject(config).capitalize()} at maturity {maturity:.3g}: {_caption(config)}"
    )
    return figure


def error_map(router: Router, config: Config) -> Figure:
    spots = np.linspace(*paper.TEST_SPOTS, 101)
    maturities = np.linspace(*config.ranges["maturity"], 61)
    network, reference = both_methods(router, _puts(config, spots, maturities[:, None]), False)
    errors = (network["price"] - reference["price"]).reshape(len(maturities), -1)
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    mesh = axes.pcolormesh(spots, maturities, errors, cmap="RdBu_r", norm=CenteredNorm())
    figure.colorbar(mesh, label="network - reference")
    axes.set(xlabel="spot", ylabel="maturity (years)")
    axes.set_title(f"Error in the {_subject(config)}'s price\n{_caption(config)}", fontsize=10)
    return figure


def residual_map(sample: "LossSample") -> Figure:
    """Over all the sampled parameters. A cell is blank if no point fell in it."""
    places = [sample.inputs[sample.spot_title], sample.inputs["maturity"]]
    known = np.isfinite(sum(places) + sample.residuals)
    figure = Figure(figsize=(8, 4.8), layout="constrained")
    axes = figure.subplots()
    if np.any(sample.residuals[known]):
        x, tau = (column[known] for column in places)
        # Cells are narrow where the points are dense.
        shares = np.linspace(0, 1, int(np.clip(np.sqrt(known.sum() / 30), 2, 24)) + 1)
        edges = [np.quantile(x, 0.01 + 0.98 * shares), np.quantile(tau, shares)]
        means = scipy.stats.binned_statistic_2d(x, tau, sample.residuals[known], bins=edges)[0]
        mesh = axes.pcolormesh(*edges, means.T, cmap="magma_r", norm=LogNorm())
        figure.colorbar(mesh, label="mean size, as the loss weighs it")
        width = np.median(np.abs(x))
        axes.set_xscale("asinh", linear_width=width)
        low, high = np.arcsinh(edges[0][[0, -1]] / width)
        ticks = width * np.sinh(np.linspace(low, high, 9)[1:-1])
        labels = [f"{tick:.1g}" for tick in ticks]
        axes.set_xticks([float(label) for label in labels], labels)
        axes.minorticks_off()
    if not known.all():
        axes.plot(*(column[~known] for column in places), "x", color="C0", label="not finite")
        axes.legend()
    axes.set(xlabel=sample.spot_title, ylabel="maturity (years)", title="The equation's residual")
    return figure


def boundary_figure(router: Router, config: Config) -> Figure:
    figure = Figure(figsize=(10, 4.2), layout="constrained")
    styles = {False: {"color": "0.5", "marker": "o", "linestyle": ""}, True: {"color": "C0"}}
    for axes, (kind, sign) in zip(figure.subplots(1, 2), (("Put", 1), ("Call", -1)), strict=True):
        for by_network, style in styles.items():
            shares = np.linspace(0.05, 1, 100 if by_network else 12) ** 2
            maturities = config.ranges["maturity"][1] * shares
            options = _puts(config, paper.STRIKE, maturities)
            options |= {"sign": sign * options["sign"], "american": options["sign"]}
            if exercise_can_pay(options).all():
                logs = router.log_boundaries(by_network, Options.of(router.model, options))
                label = "network" if by_network else "reference"
                axes.plot(maturities, paper.STRIKE * np.exp(logs), label=label, **style)
                axes.legend()
        axes.set(xlabel="maturity (years)", ylabel="critical spot", title=kind)
        axes.grid(alpha=0.3)
    figure.suptitle(f"Exercise boundary: {_caption(config)}")
    return figure


def loss_curve(history: Floats) -> Figure:
    figure = Figure(figsize=(6, 4), layout="constrained")
    axes = figure.subplots()
    axes.semilogy(history[:, 0], history[:, 1], marker=".")
    axes.set(xlabel="step", ylabel="mean loss since the previous point", title="Training loss")
    axes.grid(alpha=0.3)
    return figure
