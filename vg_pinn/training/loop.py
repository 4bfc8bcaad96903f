"""Running `fit` with checkpoints, a progress bar and a guard against divergence."""

import math
import time
from collections.abc import Sequence
from typing import Any

import numpy as np
from tqdm import tqdm

from vg_pinn.errors import TrainingDiverged
from vg_pinn.numerics.tensorflow_import import keras, tf
from vg_pinn.runs.arrays import assign_values, load_arrays, save_arrays, variable_values
from vg_pinn.runs.config import Config
from vg_pinn.runs.folder import RunFolder
from vg_pinn.runs.warm_start import starting_network
from vg_pinn.support import files
from vg_pinn.support.progress import progress_bar
from vg_pinn.training.loss_sample import LossSample, describe
from vg_pinn.training.recipes import UNTRAINED_LOSS, steps_per_epoch
from vg_pinn.training.solver import PideSolver

# An epoch's loss this many times the best so far does not come back.
_BLOW_UP = 1e4
# The best loss counts as no less than rounding noise, and no more than an untrained network's.
_LEAST_LOSS = 1e-6


class LossDiverged(TrainingDiverged):
    def __init__(self, message: str, sample: LossSample) -> None:
        super().__init__(message)
        self.sample = sample


def fit(
    solver: PideSolver,
    config: Config,
    run: RunFolder,
    label: str | None = "training",
    callbacks: Sequence[Any] = (),
) -> None:
    """Trains to `config.steps`, from the run's checkpoint, or else from `config.start_from`.

    `label` names the progress bar; None hides it.
    """
    if not run.start_file.exists() and (start := starting_network(config)):
        save_arrays(run.start_file, start.weights)
    checkpoints = _Checkpoints(solver, config, run)
    done, epoch_steps = int(solver.optimizer.iterations), steps_per_epoch(config)
    if done >= config.steps:
        return
    with progress_bar(label, total=config.steps, initial=done, unit="step") as bar:
        solver.fit(
            solver.dataset(done),
            initial_epoch=done // epoch_steps,
            epochs=math.ceil(config.steps / epoch_steps),
            steps_per_epoch=epoch_steps,
            callbacks=[_Progress(bar, config.steps), checkpoints, *callbacks],
            shuffle=False,
            verbose=0,
        )


class _Progress(keras.callbacks.Callback):
    """Moves the bar, and ends a last epoch that is shorter than the others."""

    def __init__(self, bar: tqdm, steps: int) -> None:
        super().__init__()
        self.bar, self.steps = bar, steps

    def on_train_batch_end(self, batch: int, logs: Any = None) -> None:
        step, loss = int(self.model.optimizer.iterations), float(logs["loss"])
        self.bar.set_postfix_str(f"loss {loss:.3e}", refresh=False)
        self.bar.update(step - self.bar.n)
        if step >= self.steps or not math.isfinite(loss):
            self.model.stop_training = True


class _Checkpoints(keras.callbacks.Callback):
    """Saves each good epoch, and logs it to history.csv and TensorBoard.

    The optimizer's step count is the sampler's whole state.
    """

    def __init__(self, solver: PideSolver, config: Config, run: RunFolder) -> None:
        super().__init__()
        self.config, self.run = config, run
        # By position, for Keras names an optimizer's variables differently in each process.
        state = {f"optimizer/{i}": v for i, v in enumerate(solver.optimizer.variables)}
        state |= {"adaptive": solver.adaptive.tables} if solver.adaptive else {}
        self.variables = solver.network.named_weights | state
        self.history: list[list[float]] = []
        if run.checkpoint_file.exists():
            arrays = load_arrays(run.checkpoint_file)
            assign_values(self.variables, arrays, run.checkpoint_file)
            self.history = arrays["history"].tolist()
            self._write_history()
        elif run.start_file.exists():
            assign_values(solver.network.named_weights, load_arrays(run.start_file), run.start_file)
        self.last_good = variable_values(self.variables)

    def on_train_begin(self, logs: Any = None) -> None:
        self.started = time.monotonic() - (self.history[-1][2] if self.history else 0)
        self.board = tf.summary.create_file_writer(str(self.run.path / "logs"))

    def on_epoch_end(self, epoch: int, logs: Any = None) -> None:
        optimizer, loss = self.model.optimizer, float(logs["loss"])
        step = int(optimizer.iterations)
        arrays = variable_values(self.variables)
        untrained = UNTRAINED_LOSS[self.config.recipe]
        best = max(_LEAST_LOSS, min([untrained, *(row[1] for row in self.history)]))
        finite = math.isfinite(loss) and all(np.isfinite(a).all() for a in arrays.values())
        if not finite or loss > _BLOW_UP * best:
            raise self._divergence(step, loss)
        self.last_good = arrays
        self.history.append([step, loss, time.monotonic() - self.started])
        save_arrays(self.run.checkpoint_file, arrays | {"history": np.array(self.history)})
        self._write_history()
        with self.board.as_default(step=step):
            tf.summary.scalar("loss", loss)
            tf.summary.scalar("learning_rate", optimizer.learning_rate)
        self.board.flush()

    def on_train_end(self, logs: Any = None) -> None:
        self.board.close()

    def _write_history(self) -> None:
        rows = (f"{step:.0f},{loss:.9g},{seconds:.1f}\n" for step, loss, seconds in self.history)
        files.write_text(self.run.history_file, "step,loss,seconds\n" + "".join(rows))

    def _divergence(self, step: int, loss: float) -> LossDiverged:
        """It looks at the points since the last checkpoint: a bad one may have been the cause."""
        last = int(self.history[-1][0]) if self.history else 0
        kept = f"The last good checkpoint, of step {last}, is {self.run.checkpoint_file}."
        sample, weights = LossSample.of(self.model, self.config, last, step - last), "Now"
        if sample.share_not_finite > 0.5:
            assign_values(self.variables, self.last_good, self.run.checkpoint_file)
            sample = LossSample.of(self.model, self.config, last, step - last)
            weights = f"With the weights of step {last}"
        return LossDiverged(
            f"training diverged by step {step} (loss {loss:.3g}). "
            f"{kept if last else 'It had reached no good checkpoint.'} "
            f"{weights}: {describe(sample.summary())} "
            "Start a new run with a lower --learning-rate or narrower ranges.",
            sample,
        )
