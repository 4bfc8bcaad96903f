"""A risk report's pictures, and the page that holds it all."""

import numpy as np
from matplotlib.figure import Figure

from vg_pinn.risk_analysis import wording
from vg_pinn.risk_analysis.historical import Historical
from vg_pinn.risk_analysis.report import Risk
from vg_pinn.risk_analysis.sums import EXPOSURES
from vg_pinn.support import pages

_SHOWN_ROWS = 1000
_TITLES = ("value", "delta in cash", "gamma in cash", "theta", "vega")
_UNITS = (
    "Delta in cash is delta times the spot, and gamma in cash is what a rise of 1% adds to it "
    "through delta. Theta is for one day, and vega for one point of implied volatility."
)


def heat_map(risk: Risk, size: tuple[float, float] = (10, 5)) -> Figure:
    assert risk.grid
    figure = Figure(figsize=size, layout="constrained")
    axes, (spots, shocks) = figure.subplots(), risk.grid.labels
    most = np.max(np.abs(risk.profit), where=np.isfinite(risk.profit), initial=0) or 1
    image = axes.imshow(
        risk.profit, cmap="RdBu", vmin=-most, vmax=most, origin="lower", aspect="auto"
    )
    for set_ticks, labels in ((axes.set_xticks, spots), (axes.set_yticks, shocks)):
        every = -(-len(labels) // 11)
        set_ticks(range(0, len(labels), every), labels[::every])
    axes.set(xlabel="change in the spot", ylabel=risk.grid.meaning, facecolor="0.6")
    grey = " (grey: not priced)" if risk.unpriced_lines else ""
    positions = risk.total["positions"]
    axes.set_title(f"Profit and loss of {positions:,} positions{wording.caveat(risk)}{grey}")
    figure.colorbar(image)
    return figure


def _histogram(past: Historical) -> Figure:
    figure = Figure(figsize=(7.5, 3.4), layout="constrained")
    axes, profit = figure.subplots(), past.profit[np.isfinite(past.profit)]
    axes.hist(profit, bins=int(np.clip(2 * np.sqrt(len(profit)), 10, 60)), color="C0")
    if np.isfinite(past.losses).all():
        names = ("value at risk", "expected shortfall")
        for loss, name, style in zip(past.losses, names, ("-", "--"), strict=True):
            axes.axvline(-loss, color="C3", linestyle=style, label=name)
        axes.legend()
    axes.set(xlabel="profit", ylabel="scenarios")
    axes.yaxis.get_major_locator().set_params(integer=True)  # type: ignore[call-arg]
    return figure


def report_html(risk: Risk) -> str:
    totals = [
        {"figure": title, "total": wording.money(risk.total[key])}
        for key, title in zip(EXPOSURES, _TITLES, strict=True)
    ]
    sections = {
        "Totals": pages.table(totals) + pages.text(_UNITS),
        "Names": pages.table(wording.exposures(risk, "underlying", risk.names, None)),
    }
    if risk.by is not None:
        sections["Groups"] = pages.table(wording.exposures(risk, risk.by, risk.groups, None))
    vegas = wording.vegas(risk, None)
    sections["Vega by expiry"] = (
        pages.table(vegas) if vegas else pages.text("There are no options.")
    )
    if risk.grid:
        picture = heat_map(risk, (7.5, 4.2))
        sections["Heat map"] = pages.picture(picture, "Profit and loss over the grid of shocks")
    if past := risk.historical:
        sections["Scenarios"] = (
            pages.text(wording.losses(past))
            + pages.picture(_histogram(past), "Histogram of the scenarios' profits")
            + pages.table(wording.worst(past))
        )
    bad = [f"Line {row['line']}: {row['error']}" for row in risk.bad_rows[:_SHOWN_ROWS]]
    if (hidden := len(risk.bad_rows) - len(bad)) > 0:
        bad.append(f"There are {hidden:,} more.")
    sections["Bad rows"] = "".join(map(pages.text, bad or ["There are none."]))
    sections["Assumptions"] = "".join(map(pages.text, risk.notes() or ["None were needed."]))
    title = f"Risk of {risk.total['positions']:,} positions{wording.caveat(risk)}"
    summary = [wording.losses(past)] if past else []
    return pages.page(title, summary, [*risk.warned, *risk.gaps()], sections)
