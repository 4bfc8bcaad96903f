"""Keras Tuner's oracles, mended so that a search survives a kill and repeats no trial.

As they come (1.4.8), they write several files in place, queue the last finished trial again on
reload, stop after three failures, give up on small spaces, cannot resume a grid, and stay locked
after an exception.
"""

import functools
import math
import sys
import time
import warnings
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from tuner.backend import keras_tuner
from tuner.hypermodel import HYPERBAND_EPOCHS, declare
from tuner.plan import FORMAT_VERSION, Plan
from vg_pinn.support import documents, files

Trial = keras_tuner.engine.trial.Trial
_BAYESIAN_RANDOM_STARTS = 4
# Seconds without word from a worker, after which its trial goes to the next one that asks.
LEASE = 60.0


def _synchronized(method: Callable[..., Any]) -> Callable[..., Any]:
    """Keras Tuner's lock is released only on a return, so an exception is returned past it."""

    @keras_tuner.synchronized
    @functools.wraps(method)
    def outcome(*arguments: Any, **keywords: Any) -> tuple[Any, BaseException | None]:
        try:
            return method(*arguments, **keywords), None
        except BaseException as error:
            return None, error

    @functools.wraps(method)
    def locked(*arguments: Any, **keywords: Any) -> Any:
        result, error = outcome(*arguments, **keywords)
        if error is not None:
            raise error
        return result

    return locked


class ResumableOracle(keras_tuner.Oracle):
    """Keeps the oracle and its trials in one file, written atomically."""

    plan: Plan
    path: Path
    on_trial_end: Callable[[Any], None]
    # Whether workers start and die by themselves, and when each was last heard from.
    workers_outlive: bool
    heard: dict[str, float]

    def save(self) -> None:
        trials = [trial.get_state() for trial in self.trials.values()]
        state = {"format_version": FORMAT_VERSION, "oracle": self.get_state(), "trials": trials}
        files.write_json(self.path, state)

    def _save_trial(self, trial: Any) -> None:
        """`save` follows wherever a trial starts, reports or ends."""

    def reload(self) -> None:
        state = documents.read_versioned_json(self.path, FORMAT_VERSION)
        self.trials = {saved["trial_id"]: Trial.from_state(saved) for saved in state["trials"]}
        self.set_state(state["oracle"])
        self.ongoing_trials: dict[str, Any] = {
            worker: trial
            for worker, trial in self.ongoing_trials.items()
            if self.workers_outlive and trial.status == "RUNNING"
        }
        self.tuner_ids = set(self.ongoing_trials)
        self.heard = dict.fromkeys(self.tuner_ids, time.monotonic())
        held = {trial.trial_id for trial in self.ongoing_trials.values()}
        running = [key for key, trial in self.trials.items() if trial.status == "RUNNING"]
        self._retry_queue = [key for key in reversed(running) if key not in held]

    def is_silent(self, worker: str) -> bool:
        return self.workers_outlive and time.monotonic() - self.heard[worker] > LEASE

    @_synchronized
    def awaits_workers(self) -> bool:
        """Whether a trial is unfinished, or a live worker has yet to hear that none is."""
        return bool(self.ongoing_trials) or not all(map(self.is_silent, self.tuner_ids))

    @_synchronized
    def create_trial(self, tuner_id: str) -> Any:
        self.heard[tuner_id] = time.monotonic()
        silent = next(filter(self.is_silent, self.ongoing_trials), None)
        if silent is not None and tuner_id not in self.ongoing_trials:
            self._retry_queue.append(self.ongoing_trials.pop(silent).trial_id)
        trial = super().create_trial(tuner_id)
        if trial.status == "STOPPED" and self.workers_outlive and self.ongoing_trials:
            # It stays, in case the worker of one of the last trials dies.
            trial.status = "IDLE"
            self.tuner_ids.add(tuner_id)
        return trial

    @_synchronized
    def update_trial(self, trial_id: str, metrics: Mapping[str, float], step: int = 0) -> Any:
        """A report replaces any earlier one, until the trial ends. An empty one is a heartbeat."""
        trial = self.trials[trial_id]
        for worker, held in self.ongoing_trials.items():
            if held is trial:
                self.heard[worker] = time.monotonic()
        if metrics and trial.status == "RUNNING":
            trial.metrics = type(trial.metrics)()
            super().update_trial(trial_id, metrics, step)
            self.save()
        return trial

    @_synchronized
    def end_trial(self, trial: Any) -> None:
        """Only the first ending counts."""
        if trial.trial_id in self.end_order:
            return
        self._retry_queue = [key for key in self._retry_queue if key != trial.trial_id]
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


class _Random(ResumableOracle, keras_tuner.oracles.RandomSearchOracle):
    pass


class _Grid(ResumableOracle, keras_tuner.oracles.GridSearchOracle):
    def populate_space(self, trial_id: str) -> dict[str, Any]:
        return self._response(self._first_untried())


class _Bayesian(ResumableOracle, keras_tuner.oracles.BayesianOptimizationOracle):
    def populate_space(self, trial_id: str) -> dict[str, Any]:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # scikit-learn, on fitting a handful of points
            values = super().populate_space(trial_id)["values"]
        if values is None or self._duplicate(values):
            values = self._random_values()
        return self._response(values)


class _Hyperband(ResumableOracle, keras_tuner.oracles.HyperbandOracle):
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


def open_oracle(
    plan: Plan, max_trials: int, path: Path | None, workers_outlive: bool = False
) -> ResumableOracle:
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
    oracle: ResumableOracle
    if plan.strategy == "hyperband":
        oracle = _Hyperband(max_epochs=HYPERBAND_EPOCHS, hyperband_iterations=10**6, **options)
    elif plan.strategy == "bayesian":
        oracle = _Bayesian(num_initial_points=_BAYESIAN_RANDOM_STARTS, **options)
    else:
        oracle = {"random": _Random, "grid": _Grid}[plan.strategy](**options)
    oracle.plan, oracle.max_trials, oracle.verbose = plan, max_trials, 0
    oracle.workers_outlive, oracle.heard = workers_outlive, {}
    oracle.on_trial_end = lambda trial: None
    if path is not None:
        oracle.path = path
        if path.exists():
            # Keras Tuner would meet a damaged file with a traceback.
            documents.read_json(path)
            oracle.reload()
    return oracle
