"""A Keras Tuner `HyperModel` over the one solver."""

import math
import tempfile
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from tuner.backend import keras_tuner
from tuner.objectives import OBJECTIVES
from tuner.space import Space
from vg_pinn.errors import TrainingDiverged
from vg_pinn.runs.config import Config
from vg_pinn.runs.folder import RunFolder
from vg_pinn.training.loop import fit
from vg_pinn.training.recipes import build_solver
from vg_pinn.training.solver import PideSolver
from vg_pinn.workflow import european_base

# Hyperband hands out 1, 3 or 9 of these; all of them are the space's `steps`.
HYPERBAND_EPOCHS = 9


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
    """Works with any Keras Tuner tuner whose objective is `Objective(objective, "min")`."""

    def __init__(self, space: Space, objective: str = "rmse") -> None:
        super().__init__()
        self.space, self.objective = space, objective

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
        """Checkpoints go to `run`, from which an interrupted trial continues."""
        config = trial_config(self.space, hp.values)
        with tempfile.TemporaryDirectory() as scratch:
            run = run or RunFolder(Path(scratch))
            try:
                fit(model, config, run, label, callbacks)
                score = OBJECTIVES[self.objective](model, config)
            except TrainingDiverged as error:
                raise keras_tuner.errors.FailedTrialError(str(error)) from None
            seconds = float(run.history()[-1, 2])
        if not math.isfinite(score):
            raise keras_tuner.errors.FailedTrialError(f"the {self.objective} is {score}")
        return {self.objective: score, "seconds": seconds}
