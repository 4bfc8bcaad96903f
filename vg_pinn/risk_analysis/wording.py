"""A report as rows of text, for the screen and for the page."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TypeAlias

import numpy as np

from vg_pinn.risk_analysis.historical import Historical
from vg_pinn.risk_analysis.report import Risk
from vg_pinn.risk_analysis.sums import EXPOSURES, Sums
from vg_pinn.tables.cells import shown
from vg_pinn.tables.tabulate import format_table

TextRows: TypeAlias = list[dict[str, str]]
SHOWN_GROUPS = 200
_SHOWN_EXPIRIES = 12


def number(value: float) -> str:
    if not np.isfinite(value):
        return "unpriced"
    return f"{value:,.0f}" if abs(value) >= 1e4 else f"{round(value, 8) + 0:.5g}"


def money(value: float) -> str:
    """A count stays whole."""
    if isinstance(value, int):
        return f"{value:,}"
    return f"{round(value, 2) + 0:,.2f}" if np.isfinite(value) else "unpriced"


def label(text: str) -> str:
    return shown(text).strip("'") or "(empty)"


def sum_rows(
    title: str, groups: Mapping[str, Sums], total: Sums, keys: Sequence[str], most: int | None
) -> TextRows:
    rows = [(label(name or "(none)"), sums) for name, sums in sorted(groups.items())][:most]
    return [
        {f"{title} ": name} | {key: money(sums.get(key, 0.0)) for key in keys}
        for name, sums in (*rows, ("total", total))
    ]


def exposures(risk: Risk, title: str, groups: Mapping[str, Sums], most: int | None) -> TextRows:
    return sum_rows(title, groups, risk.total, ("positions", "bad", *EXPOSURES), most)


def vegas(risk: Risk, most: int | None) -> TextRows:
    """By name and expiry. Many expiries are taken in runs."""
    expiries = list(risk.vega_by_expiry)
    size = max(-(-len(expiries) // _SHOWN_EXPIRIES), 1)
    runs = [expiries[start : start + size] for start in range(0, len(expiries), size)]

    def in_runs(own: Sums) -> Sums:
        return {"to " * (size > 1) + run[-1]: sum(own.get(e, 0.0) for e in run) for run in runs}

    total, names = in_runs(risk.vega_by_expiry), {k: in_runs(v) for k, v in risk.vegas.items()}
    return sum_rows("underlying", names, total, list(total), most) if runs else []


def losses(past: Historical) -> str:
    value_at_risk, shortfall = past.losses
    return (
        f"Over {len(past.kept):,} scenarios, at {100 * past.confidence:g}%: value at risk "
        f"{money(value_at_risk)}, expected shortfall {money(shortfall)}."
    )


def worst(past: Historical) -> TextRows:
    return [
        {"worst scenarios": label(w["label"]), "profit": money(w["profit"])} for w in past.worst()
    ]


def caveat(risk: Risk) -> str:
    return f", without {len(risk.bad_rows):,} bad rows" if risk.bad_rows else ""


def screen(risk: Risk) -> Iterator[str]:
    groups = [(label(name), sums) for name, sums in sorted(risk.groups.items())]
    keys = [key for key in risk.total if key not in EXPOSURES[2:]]
    yield format_table(
        [
            {f"{risk.by or ''} ": name} | {key: number(sums.get(key, 0)) for key in keys}
            for name, sums in (*groups[:SHOWN_GROUPS], ("total", risk.total))
        ]
    )
    names = risk.names if any(risk.names) else {}
    yield f"Exposure:\n{format_table(exposures(risk, 'underlying', names, SHOWN_GROUPS))}"
    if rows := vegas(risk, SHOWN_GROUPS if names else 0):
        yield f"Vega by expiry:\n{format_table(rows)}"
    if (hidden := max(len(groups), len(names)) - SHOWN_GROUPS) > 0:
        yield f"The total also holds {hidden:,} more groups: see --json."
    if grid := risk.grid:
        spots, shocks = grid.labels
        cells = [
            {f"spot / {grid.shocked}": spot} | dict(zip(shocks, map(number, row), strict=True))
            for spot, row in zip(spots, risk.profit.T, strict=True)
        ]
        yield f"Profit and loss{caveat(risk)}:\n{format_table(cells)}"
    if past := risk.historical:
        yield "\n".join([losses(past), *map(format_table, filter(None, [worst(past)]))])
