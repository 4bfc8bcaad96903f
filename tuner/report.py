"""A search's results: results.csv, results.png, best.toml and the ranked table."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from tuner.hypermodel import trial_config
from tuner.plan import Plan
from vg_pinn.runs.config import Config
from vg_pinn.runs.folder import write_config
from vg_pinn.support import files
from vg_pinn.tables.tabulate import format_table, write_csv

_STATUSES = {"COMPLETED": "completed", "FAILED": "failed", "RUNNING": "unfinished"}
_SCORE_LABELS = {"rmse": "RMSE on validation points", "residual": "residual on fixed points"}


@dataclass(frozen=True)
class Result:
    trial: int
    status: str
    score: float | None
    seconds: float | None
    chosen: Mapping[str, Any]
    config: Config
    reason: str
    # The standard deviation of the score over the seeds, if there were several.
    spread: float | None = None

    @classmethod
    def of(cls, plan: Plan, trial: Any) -> "Result":
        values, done = trial.hyperparameters.values, trial.status == "COMPLETED"
        score, seconds = (
            float(trial.metrics.get_last_value(name)) if done else None
            for name in (plan.objective, "seconds")
        )
        died = (trial.message or "").startswith("its worker died")
        reason = "" if trial.status != "FAILED" else trial.message if died else "diverged"
        chosen, config = plan.space.chosen(values), trial_config(plan.space, values)
        status = _STATUSES[trial.status]
        has_spread = done and plan.repeats > 1
        spread = float(trial.metrics.get_last_value("spread")) if has_spread else None
        return cls(int(trial.trial_id), status, score, seconds, chosen, config, reason, spread)

    def line(self, objective: str) -> str:
        outcome = (
            f"failed, {self.reason}" if self.score is None else f"{objective} {self.score:.4g}"
        )
        outcome += "" if self.spread is None else f" +/- {self.spread:.2g}"
        settings = " ".join(f"{name}={value}" for name, value in self.chosen.items())
        return f"trial {self.trial}: {outcome} ({settings}, {self.config.steps} steps)"


def ranked(plan: Plan, trials: Iterable[Any]) -> list[Result]:
    results = (Result.of(plan, trial) for trial in trials)
    return sorted(results, key=lambda r: (math.inf if r.score is None else r.score, r.trial))


def rivals(plan: Plan, results: Sequence[Result]) -> list[int]:
    """Of ranked results, the trials whose mean is within two standard errors of the first's."""
    (least, own), *others = [(r.score or 0.0, r.spread or 0.0) for r in results]
    return [
        result.trial
        for result, (score, spread) in zip(results[1:], others, strict=True)
        if result.spread is not None
        and score - least <= 2 * math.hypot(own, spread) / math.sqrt(plan.repeats)
    ]


def _rows(plan: Plan, results: Sequence[Result], digits: int) -> list[dict[str, str]]:
    def number(value: float | None) -> str:
        return "" if value is None else f"{value:.{digits}g}"

    return [
        {
            "rank": "" if result.score is None else str(rank),
            "trial": str(result.trial),
            "status": result.status,
            plan.objective: number(result.score),
            **({"spread": number(result.spread)} if plan.repeats > 1 else {}),
            **{name: str(value) for name, value in result.chosen.items()},
            "steps": str(result.config.steps),
            "seconds": "" if result.seconds is None else f"{result.seconds:.0f}",
            "reason": result.reason,
        }
        for rank, result in enumerate(results, 1)
    ]


def table(plan: Plan, results: Sequence[Result]) -> str:
    return format_table(_rows(plan, results, digits=4))


def write(plan: Plan, results: Sequence[Result], folder: Path) -> None:
    write_csv(folder / "results.csv", _rows(plan, results, digits=9))
    if scored := [result for result in results if result.score is not None]:
        write_config(folder / "best.toml", scored[0].config)
        files.save_figure(_figure(plan, scored), folder / "results.png")


def _figure(plan: Plan, scored: Sequence[Result]) -> Figure:
    """The score by trial and by setting, with its spread as a bar. The best is starred."""
    names = ["trial", *plan.space.choices]
    columns = min(len(names), 4 if len(names) > 6 else 3)
    rows = math.ceil(len(names) / columns)
    figure = Figure(figsize=(3.6 * columns, 2.9 * rows + 0.4), layout="constrained")
    grid = figure.subplots(rows, columns, sharey=True, squeeze=False).ravel()
    scores = [result.score for result in scored]
    for name, axes in zip(names, grid, strict=False):
        if choices := plan.space.choices.get(name):
            places = [choices.index(result.chosen[name]) for result in scored]
            labels = list(map(str, choices))
            axes.set_xticks(range(len(labels)), labels, rotation=45 * (len("".join(labels)) > 30))
            axes.set_xlim(-0.5, len(choices) - 0.5)
        else:
            places = [result.trial for result in scored]
            axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.semilogy(places, scores, "o", alpha=0.6)
        if plan.repeats > 1:
            spreads = [result.spread for result in scored]
            axes.errorbar(places, scores, spreads, fmt="none", color="C0", alpha=0.6)
        axes.plot(places[0], scores[0], "*", color="C3", markersize=14)
        axes.set_xlabel(name)
        axes.grid(alpha=0.3)
    for axes in grid[len(names) :]:
        axes.remove()
    figure.supylabel(_SCORE_LABELS[plan.objective], fontsize=10)
    figure.suptitle(f"{plan.strategy.capitalize()} search: {len(scored)} completed trials")
    return figure
