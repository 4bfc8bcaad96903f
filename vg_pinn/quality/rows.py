"""The contracts on which a network is measured, from uniform numbers."""

import numpy as np

from vg_pinn.contracts.barrier import BARRIER, barrier_side
from vg_pinn.contracts.digital import ASSET, CASH, DIGITAL
from vg_pinn.contracts.exercise import AMERICAN
from vg_pinn.contracts.kinds import FEATURES
from vg_pinn.networks.barrier_domain import BARRIER_RATIOS, LEAST_CLEARANCE
from vg_pinn.numerics.columns import Column, FloatColumns, Floats
from vg_pinn.runs import paper
from vg_pinn.runs.config import Config


def contract_axes(role: str) -> tuple[str, ...]:
    return {DIGITAL: ("payment",), BARRIER: ("level", "direction", "in_or_out")}.get(role, ())


def contract_columns(
    config: Config, role: str, unit: FloatColumns, count: int
) -> dict[str, Floats]:
    """`unit` has a uniform column for each of the role's axes."""
    columns: dict[str, Column] = {"strike": paper.STRIKE, "american": float(role == AMERICAN)}
    if config.custom_payoff:
        columns |= FEATURES | {"payoff": config.custom_payoff.code}
    if role == DIGITAL:
        columns |= FEATURES | {"payoff": np.where(unit["payment"] < 0.5, CASH, ASSET)}
    if role == BARRIER:
        low, high = BARRIER_RATIOS
        columns |= FEATURES | {
            "barrier": paper.STRIKE * low * (high / low) ** unit["level"],
            "barrier_type": np.where(unit["direction"] < 0.5, 1.0, -1.0)
            * (1 + (unit["in_or_out"] > 0.5)),
        }
    return {name: np.full(count, value) for name, value in columns.items()}


def on_live_side(options: FloatColumns) -> dict[str, Floats]:
    """A spot beyond a barrier is mirrored in it, and one too near is moved clear."""
    if np.isnan(options.get("barrier", np.nan)).all():
        return dict(options)
    distance = np.maximum(
        np.abs(np.log(options["spot"] / options["barrier"])), LEAST_CLEARANCE + 1e-9
    )
    return {**options, "spot": options["barrier"] * np.exp(barrier_side(options) * distance)}
