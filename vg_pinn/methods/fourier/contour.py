"""The European price and its derivatives from Lewis's Fourier integral, on a contour bent by sinh.

With x = ln(forward / strike), the undiscounted price at strike 1 is

    u = -1 / (2 pi) * integral E[exp(i xi (x + Y))] / (xi (xi + i)) d xi,

where Y = ln(spot at expiry / forward). It is the put for a contour above xi = 0, the call
for one below xi = -i, and either less its upper bound for one between those poles. The contour
crosses the imaginary axis at a saddle of the integrand, so nothing cancels, and bends to the side
where exp(i xi (x - kink)) decays (the sinh acceleration of Boyarchenko and Levendorskii).
The trapezoid rule then converges geometrically at any maturity.
"""

import itertools
from typing import TypeAlias

import numpy as np

from vg_pinn.kernel.optional import evaluate
from vg_pinn.methods.fourier.saddle import crossing
from vg_pinn.models import Process
from vg_pinn.numerics import ops
from vg_pinn.numerics.columns import FloatColumns, Floats
from vg_pinn.numerics.ops import Array, Columns, select_rows

Names: TypeAlias = tuple[str, ...]

# Steps and angles. The straight contour is for exponents that grow off the real axis.
_ATTEMPTS = ((0.07, np.pi / 8), (0.035, np.pi / 8), (0.0175, np.pi / 8), (0.004, 0.0))
# An `order` of 0 asks for the value alone, 1 and 2 for so many derivatives in x too, and this
# for all its derivatives.
ALL_GREEKS = 3
# By order, the integrals that are summed together. Each parameter's derivative is summed apart.
INTEGRALS = (
    ("value",),
    ("value", "slope"),
    ("value", "slope", "density"),
    ("value", "slope", "density", "tau"),
)
_BY_PARAMETER = ("value", "parameter")
_BLOCK_NODES = 32
_MAX_T = 54
# The rule's error is about the square of its gap to the rule with twice the step.
_MAX_GAP, _NOISE = 2e-6, 1e-8
# For a difference in a parameter, as a share of that parameter.
_BUMP = 2e-5


def contour_integrals(process: Process, columns: FloatColumns, order: int) -> dict[str, Floats]:
    """The out-of-the-money u and its derivatives, from `x`, `tau` and the parameters. NaN where
    an integral does not converge."""
    x, columns = columns["x"], process.own_columns(columns) | {k: columns[k] for k in ("x", "tau")}
    height, scale = crossing(process, columns)
    widest = process.widest_bend(height, columns["tau"], columns) * np.ones_like(height)
    contour = {"height": height, "scale": scale, "widest": widest}
    integrals = _integrals(process, INTEGRALS[order], columns, contour, {})
    for name in process.parameters if order == ALL_GREEKS else ():
        bumps = bumps_in(process, name, columns)
        found = _integrals(process, _BY_PARAMETER, columns, contour, bumps)
        integrals[f"d_{name}"] = found["parameter"]
    between = (height > -1) & (height < 0)
    integrals["value"] += between * np.exp(np.minimum(x, 0))
    if order:
        integrals["slope"] += (between & (x < 0)) * np.exp(np.minimum(x, 0))
    return integrals


def bumps_in(process: Process, name: str, columns: FloatColumns) -> dict[str, Floats]:
    bump = _BUMP * process.step(name, columns)
    return {other: bump * (other == name) for other in process.parameters}


def _integrals(
    process: Process,
    names: Names,
    columns: FloatColumns,
    contour: FloatColumns,
    bumps: FloatColumns,
) -> dict[str, Floats]:
    """Rows that do not converge get another attempt."""
    sums, rows = np.full((len(names), len(columns["x"])), np.nan), np.arange(len(columns["x"]))
    for step, bend in _ATTEMPTS:
        # A smaller bend leaves a narrower strip, which takes shorter steps.
        share = np.minimum(contour["widest"] / (bend or 1e-9), 1)
        shape = {"step": step * share, "cos": np.cos(bend * share), "sin": np.sin(bend * share)}
        found = _trapezoid(process, names, columns, {**contour, **shape}, bumps)
        sums[:, rows] = np.where(np.isfinite(found), found, sums[:, rows])
        if not (failed := np.flatnonzero(~np.isfinite(sums[:, rows].sum(axis=0)))).size:
            break
        rows = rows[failed]
        columns, contour, bumps = (select_rows(c, failed) for c in (columns, contour, bumps))
    return dict(zip(names, sums, strict=True))


def _trapezoid(
    process: Process,
    names: Names,
    columns: FloatColumns,
    contour: FloatColumns,
    bumps: FloatColumns,
) -> Floats:
    """Each named integral of each row, summed a block at a time until its terms are negligible."""
    rows = np.arange(len(columns["x"]))
    integrals = np.full((len(names), len(rows)), np.nan)
    sums = np.zeros((3, len(names), len(rows)))
    is_difference = np.array([[name == "parameter"] for name in names])
    for first in itertools.count(0, _BLOCK_NODES):
        groups = columns, {**contour, "first": np.full(len(rows), first, float)}, bumps
        block = evaluate(_block, (process, names), groups, process.is_traceable)
        last_xi = block.pop("last real") + 1j * block.pop("last imag")
        found = np.reshape(list(block.values()), (len(names), 4, len(rows))).swapaxes(0, 1)
        sums += found[:3]
        fine, coarse, size = sums
        revival = np.exp(process.log_revival(last_xi, columns["tau"], columns))
        unfinished = found[3] * revival > 1e-15 * size
        # A derivative that is 0 leaves only the noise of its finite difference.
        noise = 1e-14 + _NOISE * size[0] * is_difference
        converged = ~unfinished & (np.abs(fine - coarse) <= _MAX_GAP * size + noise)
        integrals[:, rows] = np.where(converged, fine, np.nan)
        has_room = (first + _BLOCK_NODES) * contour["step"] < _MAX_T
        if not (going := np.flatnonzero(unfinished.any(axis=0) & has_room)).size:
            break
        if len(going) < len(rows):
            rows, sums = rows[going], sums[..., going]
            columns, contour, bumps = (select_rows(c, going) for c in (columns, contour, bumps))
    return integrals


def _block(process: Process, names: Names, c: Columns, contour: Columns, bumps: Columns) -> Columns:
    """The formula for a block of nodes. For each integral: its sum, the sum with twice the step,
    the sum of the terms' sizes, and the last term's size. Then the last node."""
    nodes = np.arange(_BLOCK_NODES, dtype=float)
    t = contour["step"] * (contour["first"] + nodes)
    rising = ops.exp(t)
    sinh, cosh = 0.5 * rising - 0.5 / rising, 0.5 * rising + 0.5 / rising
    across = contour["scale"] * contour["cos"]
    along = contour["scale"] * ops.where(
        c["x"] - process.kink(c["tau"], c) >= 0, contour["sin"], -contour["sin"]
    )
    xi = ops.as_complex(across * sinh, contour["height"] + along * (cosh - 1))
    # The contour is symmetric about the imaginary axis: take twice the real part of t >= 0.
    weight = ops.where(t == 0, contour["step"] * (-0.5 / np.pi), contour["step"] * (-1 / np.pi))
    d_xi = ops.as_complex(across * cosh, along * sinh) * weight
    term = ops.exp(process.log_characteristic(xi, c["x"], c["tau"], c)) * (d_xi / (xi * (xi + 1j)))

    def last(values: Array) -> Array:
        return ops.split(values, [_BLOCK_NODES - 1, 1])[1]

    results: dict[str, Array] = {}
    for name in names:
        terms = term * factor(process, name, xi, c, bumps)
        sizes = abs(terms.real) + abs(terms.imag)
        results |= {
            f"{name} fine": ops.total(terms.real),
            f"{name} coarse": ops.total(terms.real * (2 - 2 * (nodes % 2))),
            f"{name} size": ops.total(sizes),
            f"{name} last": last(sizes),
        }
    return results | {"last real": last(xi.real), "last imag": last(xi.imag)}


def factor(process: Process, name: str, xi: Array, c: Columns, bumps: Columns) -> Array:
    """What differentiating under the integral multiplies the integrand by. For a parameter,
    `bumps` are 0 but for its own."""

    def moved(times: int) -> Array:
        p = {**c, **{k: c[k] + times * bumps[k] for k in process.parameters}}
        return process.log_characteristic(xi, 0.0, c["tau"], p)

    match name:
        case "value":
            return 1.0
        case "slope":
            return 1j * xi
        case "density":
            return -xi * (xi + 1j)
        case "tau":
            return process.time_derivative(xi, c["tau"], c)
    near, far = (moved(k) - moved(-k) for k in (1, 2))
    return (8 * near - far) / (12 * sum(bumps.values()))
