"""One HTML page on a fit. It holds its own pictures, runs no script and fetches nothing."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from vg_pinn.calibration import wording
from vg_pinn.market.calendar import DAYS_IN_YEAR
from vg_pinn.numerics.columns import FloatColumns, Floats

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1100px; margin: 2em auto; padding: 0 1em }
img { max-width: 100% }
div { overflow-x: auto }
table { border-collapse: collapse; font-variant-numeric: tabular-nums }
th, td { padding: .2em .8em; text-align: right; border-bottom: 1px solid #ddd; white-space: nowrap }
th:first-child, td:first-child { text-align: left }
.warning { color: #a00 }
"""  # noqa: E501


def report_html(
    fit: Mapping[str, Any],
    quotes: FloatColumns,
    smiles: Figure,
    densities: Mapping[str, tuple[Floats, Floats]],
) -> str:
    """`fit` is the content of calibration.json."""
    dropped = [{"reason": why, "quotes": f"{count:,}"} for why, count in fit["dropped"].items()]
    sections = {
        "Parameters": _table(wording.parameters(fit))
        if wording.parameters(fit)
        else _text("They are listed by expiry, under the term structure."),
        "Smiles": _picture(smiles, "Implied volatility by strike: bid, ask and model"),
        "Residuals": _picture(_residuals(quotes), "Model less market, by moneyness"),
        "Term structure": _picture(
            _term_structure(fit, quotes), "Volatility at the money, and the error, by expiry"
        )
        + _table(wording.expiries(fit)),
        "Implied density": _picture(_density(densities), "The density of the spot at expiry"),
        "Ranking": _table(wording.ranking(fit)),
        "Dropped quotes": _table(dropped) if dropped else _text("None were dropped."),
        "Assumptions": "".join(map(_text, fit["notes"] or ["None were needed."])),
    }
    title = html.escape(wording.title(fit))
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            _text(" ".join(wording.quality(fit))),
            *(f'<p class="warning">Warning: {html.escape(text)}</p>' for text in fit["warnings"]),
            *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items()),
            "</body>\n</html>\n",
        ]
    )


def _text(text: str) -> str:
    return f"<p>{html.escape(text)}</p>"


def _table(rows: Sequence[Mapping[str, str]]) -> str:
    def line(tag: str, cells: Iterable[str]) -> str:
        return "<tr>" + "".join(f"<{tag}>{html.escape(cell)}</{tag}>" for cell in cells) + "</tr>\n"

    header = line("th", rows[0]) if rows else ""
    return f"<div><table>\n{header}{''.join(line('td', r.values()) for r in rows)}</table></div>"


def _picture(figure: Figure, description: str) -> str:
    content = io.BytesIO()
    figure.savefig(content, format="png", dpi=100, metadata={"Software": None})
    encoded = base64.b64encode(content.getvalue()).decode()
    return f'<img alt="{description}" src="data:image/png;base64,{encoded}">'


def _axes(columns: int = 1) -> tuple[Figure, list[Axes]]:
    figure = Figure(figsize=(10, 3.8), layout="constrained")
    figure.subplots(1, columns)
    for axes in figure.axes:
        axes.grid(alpha=0.3)
    return figure, figure.axes


def _residuals(q: FloatColumns) -> Figure:
    figure, (axes,) = _axes()
    days = DAYS_IN_YEAR * q["maturity"]
    dots = axes.scatter(q["strike"] / q["forward"], q["iv_error"], 12, days, cmap="viridis")
    axes.axhline(0, color="0.4", linewidth=0.8)
    axes.set(xlabel="strike / forward", ylabel="model - market (volatility points)")
    figure.colorbar(dots, label="days to expiry")
    return figure


def _term_structure(fit: Mapping[str, Any], q: FloatColumns) -> Figure:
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
    right.plot(days, [e["iv_rmse"] for e in fit["expiries"]], "C3o-")
    right.set(xlabel="days to expiry", ylabel="RMSE (volatility points)", ylim=(0, None))
    return figure


def _density(densities: Mapping[str, tuple[Floats, Floats]]) -> Figure:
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
