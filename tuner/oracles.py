"""Keras Tuner's oracles, mended so that a search survives a kill and repeats no trial.

As they come (1.4.8), they write several files in place, queue the last finished trial again on
reload, stop after three failures, give up on small spaces, and cannot resume a grid.
"""

import math
import sys
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from tuner.backend import keras_tuner
from tuner.hypermodel import HYPERBAND_EPOCHS, declare
from tuner.plan import FORMAT_VERSION, Plan
from vg_pinn.support import documents, files

Trial = keras_tuner.engine.trial.Trial
_BAYESIAN_RANDOM_STARTS = 4


class Durable(keras_tuner.Oracle):
    """Keeps the oracle and its trials in one file, written atomically."""

    plan: Plan
    path: Path
    on_trial_end: Callable[[Any], None]

    def save(self) -> None:
        trials = [trial.get_state() for trial in self.trials.values()]
        state = {"format_version": FORMAT_VERSION, "oracle": self.get_state(), "trials": trials}
        files.write_json(self.path, state)

    def _save_trial(self, trial: Any) -> None:
        """`save` follows wherever a trial starts or ends."""

    def reload(self) -> None:
        state = documents.read_versioned_json(self.path, FORMAT_VERSION)
        self.trials = {saved["trial_id"]: Trial.from_state(saved) for saved in state["trials"]}
        self.set_state(state["oracle"])
        self.ongoing_trials: dict[str, Any] = {}
        self._retry_queue = [key for key, t in self.trials.items() if t.status == "RUNNING"][::-1]

    @keras_tuner.synchronized
    def create_trial(self, tuner_id: str) -> Any:
        trial = super().create_trial(tuner_id)
        # A trial handed out again may have reported just before its worker died.
        trial.metrics = type(trial.metrics)()
        return trial

    @keras_tuner.synchronized
    def end_trial(self, trial: Any) -> None:
        super().end_trial(trial)
        self.on_trial_end(self.trials[trial.trial_id])

    def score_trial(self, trial: Any) -> None:
        # Errors span decades, which would swamp the Bayesian strategy's Gaussian process.
        super().score_trial(trial)
        trial.score = math.log(max(trial.score, sys.float_info.min))

    def _duplicate(self, values: dict[str, Any]) -> bool:
        chosen = self.plan.space.chosen
        return chosen(values) in [chosen(t.hyperparameters.values) for t in self.trials.values()]

    def _first_untried(self) -> dict[str, Any] | None:
        chosen = self.plan.space.chosen
        tried = {tuple(chosen(t.hyperparameters.values).values()) for t in self.trials.values()}
        return next((v for v in self.plan.space.grid() if tuple(v.values()) not in tried), None)

    def _random_values(self) -> dict[str, Any] | None:
        return super()._random_values() or self._first_untried()

    @staticmethod
    def _response(values: dict[str, Any] | None) -> dict[str, Any]:
        return {"status": "RUNNING" if values else "STOPPED", "values": values}


class _Random(Durable, keras_tuner.oracles.RandomSearchOracle):
    pass


class _Grid(Durable, keras_tuner.oracles.GridSearchOracle):
    def populate_space(self, trial_id: str) -> dict[str, Any]:
        return self._response(self._first_untried())


class _Bayesian(Durable, keras_tuner.oracles.BayesianOptimizationOracle):
    def populate_space(self, trial_id: str) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scikit-learn, on fitting a handful of points
            values = super().populate_space(trial_id)["values"]
        if values is None or self._duplicate(values):
            values = self._random_values()
        return self._response(values)


class _Hyperband(Durable, keras_tuner.oracles.HyperbandOracle):
    def populate_space(self, trial_id: str) -> dict[str, Any]:
        # Keras Tuner waits for ever for a failed trial's result before it promotes. Let the failed
        # ones count as finishing last, and never run one that is promoted all the same.
        failed = [trial for trial in self.trials.values() if trial.status == "FAILED"]
        for trial in failed:
            trial.status, trial.score = "COMPLETED", math.inf
        try:
            response = super().populate_space(trial_id)
        finally:
            for trial in failed:
                trial.status, trial.score = "FAILED", None
        values = response.get("values") or {}
        if values.get("tuner/trial_id") not in {trial.trial_id for trial in failed}:
            return response
        fresh = self._random_values()
        return self._response(fresh and values | fresh | {"tuner/trial_id": trial_id})


def open_oracle(plan: Plan, max_trials: int, path: Path | None) -> Durable:
    """The oracle saved at `path`, or a new one. A worker, which saves none, gives no path."""
    hyperparameters = declare(plan.space, keras_tuner.HyperParameters())
    # It travels with each trial, so that a worker can tell that it is in the wrong search.
    hyperparameters.Fixed("search", plan.fingerprint())
    options = {
        "objective": keras_tuner.Objective(plan.objective, "min"),
        "hyperparameters": hyperparameters,
        "seed": plan.space.config({}).seed + 1,  # Keras Tuner takes 0 for "unseeded".
        "max_consecutive_failed_trials": sys.maxsize,
    }
    oracle: Durable
    if plan.strategy == "hyperband":
        oracle = _Hyperband(max_epochs=HYPERBAND_EPOCHS, hyperband_iterations=10**6, **options)
    elif plan.strategy == "bayesian":
        oracle = _Bayesian(num_initial_points=_BAYESIAN_RANDOM_STARTS, **options)
    else:
        oracle = {"random": _Random, "grid": _Grid}[plan.strategy](**options)
    oracle.plan, oracle.max_trials, oracle.verbose = plan, max_trials, 0
    oracle.on_trial_end = lambda trial: None
    if path is not None:
        oracle.path = path
        if path.exists():
            # Keras Tuner would meet a damaged file with a traceback.
            documents.read_json(path)
            oracle.reload()
    return oracle
