"""The search strategies, driven with made-up scores so that nothing need be trained."""

import copy
import threading

import pytest

from tuner import report
from tuner.oracles import open_oracle
from tuner.plan import STRATEGIES, Plan
from tuner.space import Space

SPACE = {"layers": [1, 2, 3], "width": [4, 8, 16, 32], "learning_rate": [1e-3, 1e-2], "steps": 90}


def finish(oracle, trial, fails=lambda values: False):
    values = trial.hyperparameters.values
    if fails(values):
        trial.status = "FAILED"
    else:
        score = 1 / (values["layers"] * values["width"] * values.get("tuner/epochs", 9))
        oracle.update_trial(trial.trial_id, {"rmse": score, "seconds": 1})
        trial.status = "COMPLETED"
    oracle.end_trial(trial)


def drive(plan, path, max_trials, kill_after=None, **options):
    """Opens the search afresh, and gives the trials that it finished."""
    oracle, done = open_oracle(plan, max_trials, path / "oracle.json"), []
    while (trial := oracle.create_trial("tuner0")).status == "RUNNING" and len(done) != kill_after:
        finish(oracle, trial, **options)
        done.append(report.Result.of(plan, trial))
    return done


def settings(results):
    return [(*result.chosen.values(), result.config.steps) for result in results]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_no_trial_is_lost_or_repeated(strategy, tmp_path):
    plan = Plan(Space.from_settings(SPACE), strategy)
    done = drive(plan, tmp_path, 5, kill_after=2) + drive(plan, tmp_path, 5)
    assert drive(plan, tmp_path, 5) == []
    done += drive(plan, tmp_path, 11)
    assert [result.trial for result in done] == list(range(11))
    assert len(set(settings(done))) == 11


def test_a_kill_does_not_change_a_random_search(tmp_path):
    plan = Plan(Space.from_settings(SPACE))
    (tmp_path / "whole").mkdir()
    pieces = drive(plan, tmp_path, 8, kill_after=3) + drive(plan, tmp_path, 8)
    assert settings(pieces) == settings(drive(plan, tmp_path / "whole", 8))


@pytest.mark.parametrize("strategy", ["grid", "random"])
def test_a_small_space_is_covered_and_then_the_search_stops(strategy, tmp_path):
    done = drive(Plan(Space.from_settings(SPACE), strategy), tmp_path, 100)
    assert len(done) == len(set(settings(done))) == 24


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_failed_trials_neither_win_nor_stop_the_search(strategy, tmp_path):
    plan, outcomes = Plan(Space.from_settings(SPACE), strategy), iter([True] * 8 + [False] * 5)
    assert len(drive(plan, tmp_path, 13, fails=lambda _: next(outcomes))) == 13
    results = report.ranked(plan, open_oracle(plan, 13, tmp_path / "oracle.json").trials.values())
    assert [result.status for result in results] == ["completed"] * 5 + ["failed"] * 8
    failed = [result.chosen for result in results[5:]]
    assert not [result for result in results[:5] if result.chosen in failed]


def test_hyperband_gives_the_best_more_steps(tmp_path):
    done = drive(Plan(Space.from_settings(SPACE), "hyperband"), tmp_path, 23)
    steps = [10] * 9 + [30] * 3 + [90] + [30] * 5 + [90] * 5
    assert [result.config.steps for result in done] == steps
    assert done[12].chosen == min(done[:9], key=lambda result: result.score).chosen


def test_the_papers_space_is_its_whole_grid():
    space = Space.default("paper")
    assert space.size == 6 * 6 * 2 * 6 * 2 * 2 * 8
    assert (space.config({}).steps, space.config({}).samples) == (7500, 50_000)


def chief(path, trials=3):
    return open_oracle(Plan(Space.from_settings(SPACE)), trials, path / "oracle.json", True)


def take(oracle, worker):
    """A copy, as comes over gRPC."""
    return copy.deepcopy(oracle.create_trial(worker))


def test_a_restarted_chief_leaves_running_trials_with_their_workers(tmp_path):
    first = chief(tmp_path)
    held = [take(first, "a"), take(first, "b")]
    first.update_trial(held[0].trial_id, {"rmse": 0.5, "seconds": 1})
    second = chief(tmp_path)
    assert take(second, "c").trial_id == "2"
    assert take(second, "b").trial_id == held[1].trial_id
    held[0].status = "COMPLETED"
    second.end_trial(held[0])
    assert report.Result.of(second.plan, chief(tmp_path).trials["0"]).score == 0.5


def test_an_exception_leaves_the_oracle_unlocked(tmp_path, monkeypatch):
    oracle = chief(tmp_path)
    trial = take(oracle, "a")
    with monkeypatch.context() as patch:
        patch.setattr("tuner.oracles.files.write_json", lambda *_: 1 / 0)
        with pytest.raises(ZeroDivisionError):
            finish(oracle, trial)
    taken = []
    other = threading.Thread(target=lambda: taken.append(take(oracle, "b")), daemon=True)
    other.start()
    other.join(30)
    assert [trial.trial_id for trial in taken] == ["1"]


def test_a_lead_within_the_noise_is_reported():
    plan = Plan(Space.from_settings(SPACE), repeats=4)
    outcomes = [(1.0, 0.3), (1.4, 0.4), (1.6, 0.4), (None, None)]
    results = [report.Result(i, "", s, 1, {}, None, "", d) for i, (s, d) in enumerate(outcomes)]
    assert report.rivals(plan, results) == [1]


def test_a_silent_workers_trial_goes_to_another_and_ends_once(tmp_path, monkeypatch):
    clock = [0.0]
    monkeypatch.setattr("tuner.oracles.time.monotonic", lambda: clock[0])
    oracle, ended = chief(tmp_path, trials=1), []
    oracle.on_trial_end = ended.append
    late = take(oracle, "a")
    clock[0] = 50
    oracle.update_trial(late.trial_id, {})
    clock[0] = 100
    assert take(oracle, "b").status == "IDLE"
    clock[0] = 120
    finish(oracle, take(oracle, "b"))
    score = report.Result.of(oracle.plan, ended[0]).score
    oracle.update_trial(late.trial_id, {"rmse": 9.0, "seconds": 1})
    finish(oracle, late, fails=lambda _: True)
    assert [report.Result.of(oracle.plan, trial).score for trial in ended] == [score]
    assert oracle.awaits_workers()
    assert take(oracle, "b").status == "STOPPED"
    assert not oracle.awaits_workers()
