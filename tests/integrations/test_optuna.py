import doctest
import math
import pickle
import random
import subprocess
import sys
import threading
from functools import partial

import optuna
import pytest
from optuna.trial import TrialState

from manypeaks.integrations.optuna import PeaksSampler, sampler, steps
from tests.support.problems import HIMMELBLAU_OPTIMA, assert_each_once, himmelblau, points_of
from tests.support.processes import ROOT

REPEATS = 3
"""The repeats that the check for noise makes."""


@pytest.fixture(autouse=True)
def quiet():
    before = optuna.logging.get_verbosity()
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    yield
    optuna.logging.set_verbosity(before)


def four_basins(trial):
    return himmelblau(trial.suggest_float("x", -6, 6), trial.suggest_float("y", -6, 6))


def two_basins(trial, low=-2, high=2):
    return (trial.suggest_float("x", low, high) ** 2 - 1) ** 2


def run(objective, trials, *, jobs=1, direction=None, pruner=None, **settings):
    made = PeaksSampler(1, **settings)
    study = optuna.create_study(sampler=made, direction=direction, pruner=pruner)
    study.optimize(objective, trials, n_jobs=jobs, catch=[ZeroDivisionError])
    return study


def reopened(study, seed=1, **settings):
    """Return the study as a later run would load it, with a new sampler."""
    made = PeaksSampler(seed, **settings)
    return optuna.load_study(study_name=study.study_name, storage=study._storage, sampler=made)


def assert_optima(study, expected, within=1e-3):
    assert_each_once(points_of(study.sampler.optima(study)), expected, within)


def repeats_in(study):
    points = points_of(study.get_trials(deepcopy=False))
    return len(points) - len(set(points))


def test_the_docstring_example():
    assert doctest.testmod(sampler) == (0, 5)


def test_threads_find_every_maximum():
    study = run(lambda trial: -four_basins(trial), 400, jobs=4, direction="maximize")
    assert_optima(study, HIMMELBLAU_OPTIMA)
    assert repeats_in(study) <= REPEATS


def test_a_resumed_study_goes_on_as_if_it_had_never_stopped():
    whole, study = run(two_basins, 130), run(two_basins, 1)
    for seed, trials in (1, 20), (None, 79), (7, 30):
        study = reopened(study, seed)
        study.optimize(two_basins, trials)
        study.sampler.candidates(study)
    assert points_of(study.trials) == points_of(whole.trials)
    assert_optima(reopened(study), [(-1,), (1,)])
    assert_optima(pickle.loads(pickle.dumps(study)), [(-1,), (1,)])


def test_results_out_of_order_and_trials_that_never_end_are_replayed():
    study, rng, running = run(two_basins, 0), random.Random(0), []
    for number in range(160):
        trial = study.ask()
        value = two_basins(trial)
        if number % 25 != 24:
            running.append((trial, value))
        if len(running) > 5:
            study.tell(*running.pop(rng.randrange(6)))
    assert_optima(study, [(-1,), (1,)])
    assert reopened(study).sampler.optima(study) == study.sampler.optima(study)


def test_samplers_that_take_turns_share_one_search():
    first = run(two_basins, 0)
    studies = [first, reopened(first), reopened(first, None)]
    for number in range(60):
        studies[number % 3].optimize(two_basins, 1)
    assert points_of(first.trials) == points_of(run(two_basins, 60).trials)


def test_a_sampler_waits_for_anothers_claim():
    study = run(two_basins, 3)
    rival = study.ask()
    study._storage.set_trial_system_attr(rival._trial_id, steps.CLAIM_KEY, rival.number)
    waiting = threading.Thread(target=reopened(study).optimize, args=[two_basins, 1])
    waiting.start()
    waiting.join(0.2)
    assert waiting.is_alive()
    two_basins(rival)
    waiting.join()
    assert steps.step_of(study.trials[4])["after"] == rival.number


def test_a_sampler_that_outlasts_its_claim_makes_its_step_again(monkeypatch):
    study, record = run(two_basins, 3), steps.Chain._step

    def overtaken(*arguments):
        monkeypatch.setattr(steps.Chain, "_step", record)
        reopened(study).optimize(two_basins, 1)
        return record(*arguments)

    monkeypatch.setattr(steps, "CLAIM_SECONDS", 0)
    monkeypatch.setattr(steps.Chain, "_step", overtaken)
    study.optimize(two_basins, 1)
    assert [steps.step_of(each)["after"] for each in study.trials] == [None, 0, 1, 4, 2]
    assert repeats_in(study) == 0


def test_a_search_that_cannot_be_replayed_keeps_its_results_and_is_resumed_again():
    trials = run(two_basins, 80).trials
    trials[10].system_attrs[steps.STEP_KEY]["point"]["x"] += 1e-9
    study = run(two_basins, 0)
    study.add_trials(trials)
    with pytest.warns(UserWarning, match="cannot repeat the search at trial 10"):
        study.optimize(two_basins, 70)
    assert_optima(study, [(-1,), (1,)])
    assert repeats_in(study) <= 2 * REPEATS
    assert_optima(reopened(study), [(-1,), (1,)])


def test_enqueued_and_added_trials_are_used_and_mislead_nothing():
    def needle(trial):
        x, y = trial.suggest_float("x", -6, 6), trial.suggest_float("y", -6, 6)
        return min(1e4 * math.hypot(x - 1, y + 4) ** 2 - 1, himmelblau(x, y))

    study = run(needle, 20)
    study.enqueue_trial({"x": 1.001, "y": -4.001})
    study.enqueue_trial({"x": 2.0})
    best = study.best_trial
    study.add_trial(optuna.create_trial(state=TrialState.FAIL))
    study.add_trial(best)
    study.optimize(needle, 150)
    assert study.trials[21].params["x"] == 2
    assert_optima(study, [(1, -4)], within=1e-5)


@pytest.mark.parametrize("pruner", [None, optuna.pruners.HyperbandPruner(max_resource=9)])
def test_failed_infinite_and_pruned_trials_are_no_optima(pruner):
    def objective(trial):
        value, x = two_basins(trial, -3, 3), trial.params["x"]
        if abs(x) < 0.3:
            trial.report(-5, step=1)
            trial.should_prune()
            raise optuna.TrialPruned
        return 1 / 0 if x < -2.5 else math.nan if x < -2 else -math.inf if x > 2 else value

    assert_optima(run(objective, 130, pruner=pruner), [(-1,), (1,)])


def test_optima_meet_the_constraints():
    def design(trial):
        x, y = trial.suggest_float("x", 0, 2), trial.suggest_float("y", 0, 2)
        trial.set_constraint("radius", 1 - math.hypot(x, y))
        return x + y

    study = run(design, 100)
    assert_optima(study, [(0, 1), (1, 0)])
    assert all(each.constraints["radius"] <= 0 for each in study.sampler.optima(study))


@pytest.mark.slow
def test_a_constraint_that_is_added_later_removes_the_optima_that_break_it():
    def limited(trial):
        value = two_basins(trial)
        trial.set_constraint("sign", -trial.params["x"])
        return value

    study = run(two_basins, 60)
    study.optimize(limited, 50)
    assert_optima(study, [(1,)])


def test_with_no_feasible_trial_every_list_is_empty():
    study = run(lambda trial: trial.set_constraint("never", 1) or two_basins(trial), 5)
    assert study.sampler.optima(study) == study.sampler.candidates(study) == []


@pytest.mark.slow
def test_every_kind_of_parameter():
    def objective(trial):
        rate = trial.suggest_float("rate", 1e-6, 1, log=True)
        wall = trial.suggest_float("wall", 0, 1, step=0.1)
        teeth = trial.suggest_int("teeth", -3, 21, step=3)
        size = trial.suggest_int("size", 1, 500, log=True)
        alloy = trial.suggest_categorical("alloy", ["steel", None, 3])
        trial.suggest_int("fixed", 4, 4)
        gaps = math.log10(rate / 1e-4), wall - 0.3, (teeth - 6) / 10, math.log10(size / 20)
        return sum(gap**2 for gap in gaps) + (alloy is not None)

    study = run(objective, 300)
    [optimum] = study.sampler.optima(study)
    rate = pytest.approx(1e-4, rel=1e-3)
    assert points_of([optimum]) == [(rate, 0.3, 6, 20, None, 4)]
    assert repeats_in(study) <= REPEATS


@pytest.mark.slow
def test_each_branch_of_a_conditional_space_has_its_own_optima():
    def objective(trial):
        kind = trial.suggest_categorical("kind", ["line", "plane", "none"])
        if kind == "plane":
            return sum((trial.suggest_float(name, 0, 1) - 0.3) ** 2 for name in "uv") + 0.5
        return two_basins(trial) if kind == "line" else 2

    def kinds(trials):
        return [each.params["kind"] for each in trials]

    study = run(objective, 220)
    assert sorted(round(each.params["x"], 3) for each in study.sampler.optima(study)) == [-1, 1]
    assert kinds(study.sampler.local_optima(study)) == ["plane", "none"]
    assert kinds(study.trials).count("none") < 10
    assert kinds(PeaksSampler(window=1).optima(study)) == ["line", "line", "plane"]


@pytest.mark.slow
def test_a_range_may_depend_on_another_parameter():
    def objective(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.7) ** 2 + (trial.suggest_float("y", 0, x) - 0.3) ** 2

    assert_optima(run(objective, 250), [(0.7, 0.3)])


@pytest.mark.parametrize(
    ("before", "after", "expected"),
    [((-2, 0), (-2, 2), [(-1,), (1,)]), ((-200, 200), (0, 2), [(1,)])],
)
def test_a_resumed_study_may_have_another_range(before, after, expected):
    study = reopened(run(partial(two_basins, low=before[0], high=before[1]), 20))
    study.optimize(partial(two_basins, low=after[0], high=after[1]), 100)
    assert_optima(study, expected)


def test_a_discrete_study_stops_once_it_has_tried_every_point():
    study = run(lambda trial: abs(abs(trial.suggest_int("n", -5, 5)) - 3), 100)
    assert_optima(study, [(-3,), (3,)])
    assert len(set(points_of(study.trials))) == 11
    assert repeats_in(study) <= REPEATS
    study.tell(trial := study.ask(), trial.suggest_int("n", -5, 5))


def test_a_study_does_not_stop_while_a_running_trial_may_show_another_branch():
    def objective(trial):
        return trial.suggest_categorical("on", [False, True])

    study = run(objective, 0, noise=0)
    study.enqueue_trial({"on": False})
    study.optimize(objective, 1)
    slow = study.ask()
    assert objective(slow)
    study.optimize(objective, 3)
    assert len(study.trials) == 5
    study.tell(slow, 1)
    study.optimize(objective, 3)
    assert len(study.trials) == 6


def test_one_sampler_keeps_studies_of_one_name_apart():
    shared = PeaksSampler(1)
    for centre in 0.2, 0.8:
        study = optuna.create_study(study_name="same", sampler=shared)
        study.optimize(lambda trial, at=centre: (trial.suggest_float("x", 0, 1) - at) ** 2, 50)
        assert_optima(study, [(centre,)])


def test_several_objectives_are_refused_before_any_is_evaluated():
    study = optuna.create_study(sampler=PeaksSampler(), directions=["minimize"] * 2)
    with pytest.raises(ValueError, match="one objective, and this study has 2"):
        study.optimize(pytest.fail, 1)


@pytest.mark.parametrize("arguments", [{"seed": -1}, {"window": "wide"}, {"noise": math.nan}])
def test_a_wrong_argument_is_refused(arguments):
    with pytest.raises(ValueError, match=next(iter(arguments))):
        PeaksSampler(**arguments)


WORKER = """
import sys, optuna
from manypeaks.integrations.optuna import PeaksSampler
storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(sys.argv[1]))
study = optuna.load_study(study_name="shared", storage=storage, sampler=PeaksSampler(1))
print(flush=True)
input()
study.optimize(lambda trial: (trial.suggest_float("x", -2, 2) ** 2 - 1) ** 2, 12)
"""


@pytest.mark.slow
def test_processes_share_one_search(tmp_path):
    path = str(tmp_path / "journal")
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend(path))
    study = optuna.create_study(study_name="shared", storage=storage, sampler=PeaksSampler())
    command = [sys.executable, "-c", WORKER, path]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True, "cwd": ROOT}
    with subprocess.Popen(command, **pipes) as one, subprocess.Popen(command, **pipes) as other:
        for worker in one, other:
            worker.stdout.readline()
        for worker in one, other:
            print(file=worker.stdin, flush=True)
    assert (one.returncode, other.returncode) == (0, 0)
    assert len({steps.step_of(each)["after"] for each in study.trials}) == 24
    assert repeats_in(study) == 0
