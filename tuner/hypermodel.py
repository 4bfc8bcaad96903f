"""A Keras Tuner `HyperModel` over the one solver."""

import dataclasses
import math
import statistics
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tuner.backend import keras_tuner
from tuner.objectives import OBJECTIVES
from tuner.space import Space
from vg_pinn.errors import TrainingDiverged
from vg_pinn.runs.config import Config
from vg_pinn.runs.folder import RunFolder, write_config
from vg_pinn.training.loop import fit
from vg_pinn.training.recipes import build_solver
from vg_pinn.training.solver import PideSolver
from vg_pinn.workflow import european_base

# Hyperband hands out 1, 3 or 9 of these; all of them are the space's `steps`.
HYPERBAND_EPOCHS = 9
_SEEDS = 2**32


def declare(space: Space, hp: Any) -> Any:
    for name, values in space.choices.items():
        if isinstance(values[0], bool):
            hp.Boolean(name)
        else:
            hp.Choice(name, values)
    return hp


def trial_config(space: Space, values: dict[str, Any]) -> Config:
    # The learning rate decays over a run, so a promoted trial starts again with more steps.
    return space.config(values, values.get("tuner/epochs", HYPERBAND_EPOCHS) / HYPERBAND_EPOCHS)


class SolverHyperModel(keras_tuner.HyperModel):
    """Works with any Keras Tuner tuner whose objective is `Objective(objective, "min")`.

    A trial is trained on `repeats` seeds, from the space's own upwards. Its score is their mean,
    and its "spread" their standard deviation.
    """

    def __init__(self, space: Space, objective: str = "rmse", repeats: int = 1) -> None:
        super().__init__()
        self.space, self.objective, self.repeats = space, objective, repeats

    def build(self, hp: Any) -> PideSolver:
        config = trial_config(self.space, declare(self.space, hp).values)
        return build_solver(config, european_base(config))

    def fit(
        self,
        hp: Any,
        model: PideSolver,
        run: RunFolder | None = None,
        label: str | None = None,
        callbacks: Sequence[Any] = (),
        **_: Any,
    ) -> dict[str, float]:
        """Checkpoints go to `run`, from which an interrupted trial continues. `model` has the first
        seed, and the callbacks see only that one."""
        config = trial_config(self.space, hp.values)
        with tempfile.TemporaryDirectory() as scratch:
            run = run or RunFolder(Path(scratch))
            outcomes = [self._train(model, config, run, label, callbacks)]
            for seed in range(config.seed + 1, config.seed + self.repeats):
                own = dataclasses.replace(config, seed=seed % _SEEDS)
                folder = RunFolder(run.path / f"seed-{own.seed}")
                folder.path.mkdir(exist_ok=True)
                write_config(folder.config_file, own)
                solver = build_solver(own, european_base(own))
                outcomes.append(self._train(solver, own, folder, label and f"{label}, seed {seed}"))
        scores, seconds = zip(*outcomes, strict=True)
        spread = {"spread": statistics.stdev(scores)} if self.repeats > 1 else {}
        return {self.objective: statistics.fmean(scores), "seconds": sum(seconds), **spread}

    def _train(
        self,
        solver: PideSolver,
        config: Config,
        run: RunFolder,
        label: str | None,
        callbacks: Sequence[Any] = (),
    ) -> tuple[float, float]:
        """The score, and the seconds of training. Settings that diverge on any seed fail."""
        try:
            fit(solver, config, run, label, callbacks)
            score = OBJECTIVES[self.objective](solver, config)
        except TrainingDiverged as error:
            raise keras_tuner.errors.FailedTrialError(str(error)) from None
        if not math.isfinite(score):
            raise keras_tuner.errors.FailedTrialError(f"the {self.objective} is {score}")
        return score, float(run.history()[-1, 2])
