"""Where a solver's loss lies: in which of its terms, and at which end of which range."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from vg_pinn.contracts.barrier import BARRIER
from vg_pinn.contracts.exercise import AMERICAN, EUROPEAN
from vg_pinn.numerics.columns import Floats
from vg_pinn.numerics.tensorflow_import import tf
from vg_pinn.runs.config import Config
from vg_pinn.runs.paper import STRIKE
from vg_pinn.training.solver import EQUATION, PideSolver

_TERMS = {
    EQUATION: "the equation's residual",
    "payoff": "the payoff at expiry",
    "lower": "the boundary at low spots",
    "upper": "the boundary at high spots",
    "kink": "the conditions at the exercise boundary",
}
_SPOT_TITLES = {
    EUROPEAN: "ln(forward / strike)",
    AMERICAN: "ln(spot / exercise boundary)",
    BARRIER: "ln(spot / barrier)",
}
_POINTS = 16_000
# An end of a range is this share of the points. It is named if it holds so many times as much loss.
_END, _NOTABLE, _MOST_NAMED = 0.2, 1.3, 3


@dataclass(frozen=True)
class LossSample:
    """A row for each point. `inputs` has the maturity, the spot under `spot_title`, and the other
    ranges; `squares` has each term of the loss, squared and weighted as the loss has it."""

    inputs: dict[str, Floats]
    squares: dict[str, Floats]
    spot_title: str
    is_robust: bool

    @classmethod
    def of(
        cls, solver: PideSolver, config: Config, first_step: int, steps: int | None = None
    ) -> "LossSample":
        """At the points of those steps. By default as many as make a figure, if the run had."""
        held = solver.steps_per_batch
        stream = solver.dataset(first_step).shard(held, 0)
        if steps is None:
            rows, spots = stream.element_spec["x"].shape
            steps = min(config.steps, held * -(-_POINTS // (rows * spots)))
        evaluate = tf.function(solver.squared_terms, autograph=False)
        parts = [(batch, evaluate(batch)) for batch in stream.take(-(-steps // held))]

        def joined(side: int, name: str) -> Floats:
            columns = [np.broadcast_to(part[side][name], part[0]["x"].shape) for part in parts]
            return np.concatenate(columns, dtype=float).ravel()

        process, is_fast = config.process, config.recipe == "fast"
        # The fast recipe's samplers remove, net or swap the rates. Bates's jumps may be absent.
        names = (*process.parameters, *(() if is_fast else ("rate", "dividend")))
        p = {name: joined(0, name) for name in names if name in parts[0][0]}
        title = _SPOT_TITLES[config.role] if is_fast else "ln(spot / strike)"
        inputs = {title: joined(0, "x") - (0 if is_fast else np.log(STRIKE))}
        inputs |= {"maturity": joined(0, "tau")}
        with np.errstate(all="ignore"):
            known = (name for name in config.ranges if name in p or name in process.derived)
            inputs |= {name: process.quantity(name, process.example() | p) for name in known}
        inputs = {name: column for name, column in inputs.items() if np.ndim(column)}
        squares = {name: joined(1, name) for name in parts[0][1]}
        return cls(inputs, squares, title, solver.robust_scale is not None)

    @property
    def residuals(self) -> Floats:
        return np.sqrt(self.squares[EQUATION])

    @property
    def share_not_finite(self) -> float:
        return float(np.mean(~np.isfinite(sum(self.squares.values()))))

    def summary(self) -> dict[str, Any]:
        """Each term's share of the loss, and the ends of ranges that hold more than their share.

        Where the loss is not finite at some points, it is those points that are counted.
        """
        parts = np.array(list(self.squares.values()))
        if self.share_not_finite:
            parts = (~np.isfinite(parts)).astype(float)
        elif self.is_robust:
            parts = parts / np.sqrt(parts.sum(axis=0) + 1e-300)
        parts /= parts.sum() + 1e-300
        ends = [e for name in self.inputs for e in self._ends(name, parts.sum(axis=0))]
        ends.sort(key=lambda end: end["points"] / end["loss"])
        terms = dict(zip(self.squares, parts.sum(axis=1).tolist(), strict=True))
        return {"terms": terms, "ends": ends[:_MOST_NAMED], "not_finite": self.share_not_finite}

    def _ends(self, name: str, losses: Floats) -> list[dict[str, Any]]:
        values, found = self.inputs[name], []
        if not np.isfinite(values).any():
            return []
        low, high = np.quantile(values[np.isfinite(values)], (_END, 1 - _END))
        for end, limit, rows in (("low", low, values <= low), ("high", high, values >= high)):
            shares = {"points": float(rows.mean()), "loss": float(losses[rows].sum())}
            if shares["loss"] > _NOTABLE * shares["points"]:
                found.append({"range": name, "end": end, "limit": float(limit)} | shares)
        return found


def describe(summary: dict[str, Any]) -> str:
    """A `LossSample.summary` in words."""
    terms = sorted(summary["terms"].items(), key=lambda term: -term[1])
    shares = ", ".join(
        f"{share:.0%} in {_TERMS.get(name, name)}" for name, share in terms if share >= 0.005
    )
    lines = [f"The loss is {shares or 'zero'}."]
    if summary["not_finite"]:
        lines = [
            f"The loss is not finite at {100 * summary['not_finite']:.2g}% of the points: {shares}."
        ]
    for end in summary["ends"]:
        side = "up to" if end["end"] == "low" else "from"
        lines.append(
            f"The {end['end']} end of {end['range']} ({side} {end['limit']:.3g}) holds "
            f"{end['loss']:.0%} of that, on {end['points']:.0%} of the points."
        )
    return " ".join(lines if summary["ends"] else [*lines, "No end of a range stands out."])
