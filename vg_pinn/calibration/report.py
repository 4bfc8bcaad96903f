"""One HTML page on a fit. It holds its own pictures, runs no script and fetches nothing."""

import base64
import html
import io
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from matplotlib.figure import Figure

from vg_pinn.calibration import report_figures, wording
from vg_pinn.numerics.columns import FloatColumns, Floats

_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
_STYLE = """
body { font: 15px/1.5 system-ui, sans-serif; color: #222; max-width: 1100px; margin: 2em auto; padding: 0 1em; overflow-wrap: anywhere }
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
    surface: tuple[Floats, Floats, Floats] | None,
) -> str:
    """`fit` is the content of calibration.json. `surface` is for `report_figures.surface`."""
    dropped = [{"reason": why, "quotes": f"{count:,}"} for why, count in fit["dropped"].items()]
    sections = {
        "Parameters": _table(wording.parameters(fit))
        if wording.parameters(fit)
        else _picture(report_figures.parameters(fit), "Each parameter over time")
        + _text("They are listed by expiry, under the term structure."),
        "Surface": surface
        and _picture(
            report_figures.surface(*surface, quotes), "Implied volatility by strike and maturity"
        ),
        "Smiles": _picture(smiles, "Implied volatility by strike: bid, ask and model"),
        "Residuals": _picture(report_figures.residuals(quotes), "Model less market, by moneyness"),
        "Term structure": _picture(
            report_figures.term_structure(fit, quotes),
            "Volatility at the money, and the error, by expiry",
        )
        + _table(wording.expiries(fit)),
        "Implied density": _picture(
            report_figures.density(densities), "The density of the spot at expiry"
        ),
        "Ranking": _table(wording.ranking(fit)),
        "Dropped quotes": _table(dropped) if dropped else _text("None were dropped."),
        "Assumptions": "".join(map(_text, fit["notes"] or ["None were needed."])),
        "Source": "".join(map(_text, wording.source(fit))),
    }
    title = html.escape(wording.title(fit))
    return "\n".join(
        [
            '<!DOCTYPE html>\n<html lang="en">\n<head>\n<meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>{title}</title>\n<style>{_STYLE}</style>\n</head>\n<body>\n<h1>{title}</h1>",
            _text(" ".join(wording.quality(fit))),
            *map(_text, wording.calendar(fit)),
            *(f'<p class="warning">Warning: {html.escape(text)}</p>' for text in fit["warnings"]),
            *(f"<h2>{heading}</h2>\n{body}" for heading, body in sections.items() if body),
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
