"""One HTML page on a fit. It holds its own pictures, runs no script and fetches nothing."""

from collections.abc import Mapping
from typing import Any

from matplotlib.figure import Figure

from vg_pinn.calibration import report_figures, wording
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.support import pages


def report_html(
    fit: Mapping[str, Any],
    quotes: FloatColumns,
    smiles: Figure,
    densities: Mapping[str, tuple[Floats, Floats]],
    surface: tuple[Floats, Floats, Floats] | None,
) -> str:
    """`fit` is the content of calibration.json. `surface` is for `report_figures.surface`."""
    dropped = [{"reason": why, "quotes": f"{count:,}"} for why, count in fit["dropped"].items()]
    sections = {
        "Parameters": pages.table(wording.parameters(fit))
        if wording.parameters(fit)
        else pages.picture(report_figures.parameters(fit), "Each parameter over time")
        + pages.text("They are listed by expiry, under the term structure."),
        "Surface": surface
        and pages.picture(
            report_figures.surface(*surface, quotes), "Implied volatility by strike and maturity"
        ),
        "Smiles": pages.picture(smiles, "Implied volatility by strike: bid, ask and model"),
        "Residuals": pages.picture(
            report_figures.residuals(quotes), "Model less market, by moneyness"
        ),
        "Term structure": pages.picture(
            report_figures.term_structure(fit, quotes),
            "Volatility at the money, and the error, by expiry",
        )
        + pages.table(wording.expiries(fit)),
        "Implied density": pages.picture(
            report_figures.density(densities), "The density of the spot at expiry"
        ),
        "Ranking": pages.table(wording.ranking(fit)),
        "Dropped quotes": pages.table(dropped) if dropped else pages.text("None were dropped."),
        "Assumptions": "".join(map(pages.text, fit["notes"] or ["None were needed."])),
        "Source": "".join(map(pages.text, wording.source(fit))),
    }
    summary = [" ".join(wording.quality(fit)), *wording.calendar(fit)]
    return pages.page(wording.title(fit), summary, fit["warnings"], sections)
