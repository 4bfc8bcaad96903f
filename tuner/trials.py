"""The tuner: it asks an oracle, here or on the chief, for trials and trains them."""

import contextlib
import gc
import time
from pathlib import Path
from typing import Any

from tensorboard.plugins.hparams import api as hparams

from tuner.backend import keras_tuner
from tuner.connection import Connection
from tuner.hypermodel import SolverHyperModel, trial_config
from tuner.oracles import ResumableOracle
from vg_pinn.errors import InputError
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.runs.folder import RunFolder, write_config
from vg_pinn.support import files


class SolverTuner(keras_tuner.engine.base_tuner.BaseTuner):
    def __init__(
        self,
        oracle: ResumableOracle,
        folder: Path,
        show_bars: bool = True,
        chief: Connection | None = None,
    ) -> None:
        self.plan, self.show_bars, self.chief = oracle.plan, show_bars, chief
        hypermodel = SolverHyperModel(self.plan.space, self.plan.objective, self.plan.repeats)
        super().__init__(oracle, hypermodel, directory=folder, project_name="trials")
        if chief is not None:
            self.oracle.stub = chief

    def _populate_initial_space(self) -> None:
        """The oracle was given the whole space, so no model need be built to discover it."""

    def save(self) -> None:
        """The oracle saves itself, and the tuner has no state."""

    def pre_create_trial(self) -> None:
        time.sleep(0.1)  # An idle worker asks again at once.

    def search(self) -> None:
        try:
            super().search()
        except keras_tuner.errors.FatalError as error:
            raise error.__cause__ or error from None

    def _run_and_update_trial(self, trial: Any) -> None:
        try:
            with self.chief.holding(trial.trial_id) if self.chief else contextlib.nullcontext():
                result = self.run_trial(trial)
            self.oracle.update_trial(trial.trial_id, result)
        except keras_tuner.errors.FailedTrialError:
            raise
        except Exception as error:
            # A full disk or a lost chief says nothing of these settings. The trial stays open.
            raise keras_tuner.errors.FatalError from error
        finally:
            keras.backend.clear_session()
            gc.collect()

    def run_trial(self, trial: Any) -> dict[str, float]:
        hp, number = trial.hyperparameters, int(trial.trial_id)
        if hp.values["search"] != self.plan.fingerprint():
            raise InputError("the chief runs a different search: give this worker the same flags.")
        config = trial_config(self.plan.space, hp.values)
        run = RunFolder(Path(self.project_dir) / f"{number:03d}")
        run.path.mkdir(exist_ok=True)
        with files.exclusive(run.path):
            if run.config_file.exists() and run.config() != config:
                raise InputError(f"{run.path} is from another search: choose another --out.")
            write_config(run.config_file, config)
            label = f"trial {number}" if self.show_bars else None
            result: dict[str, float] = self.hypermodel.fit(
                hp, self.hypermodel.build(hp), run, label
            )
            board = tf.summary.create_file_writer(str(run.path / "logs"))
            with board.as_default(step=config.steps):
                hparams.hparams(self.plan.space.chosen(hp.values))
                tf.summary.scalar(self.plan.objective, result[self.plan.objective])
            board.close()
        return result
