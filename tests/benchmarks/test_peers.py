from collections import deque
from contextlib import suppress

import numpy as np
import pytest

from benchmarks import bbob
from benchmarks.peers import PEERS, aposmm
from benchmarks.peers.run import Finished, Run, Settings

OPTIMA = np.array([[0.25, 0.4], [0.75, 0.6]])


def two_basins(trials, budget, **options):
    def loss(point):
        trials.append(point.tolist())
        return float(((point - OPTIMA) ** 2).sum(axis=1).prod())

    return Run(loss, 2, budget, np.random.default_rng(0), Settings(1e-8), **options)


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_spends_its_budget_in_the_cube_and_lists_both_optima(name):
    trials = []
    ends = two_basins(trials, 900).make(PEERS[name])
    assert len(trials) == 900
    assert np.abs(np.array(trials) - 0.5).max() <= 0.5
    assert all(end.point.tolist() in trials[: end.trials] for end in ends)
    for optimum in OPTIMA:
        assert min(np.linalg.norm(end.point - optimum) for end in ends) < 1e-3


@pytest.mark.parametrize("name", PEERS)
def test_a_peer_stops_once_its_list_suffices(name):
    trials = []
    [end] = two_basins(trials, 900, suffices=lambda end: True).make(PEERS[name])
    assert end.trials == len(trials) < 900


class Manager:
    """Stands in for libEnsemble's manager and one worker."""

    def __init__(self, run):
        self.run, self.replies = run, deque()

    def send(self, tag, message):
        rows = message["calc_out"]
        # The generator sends a point for a second time when a local run has ended there.
        again = rows["sim_id"] < self.run.used
        for row in rows[again]:
            self.run.end_local_run((row["x_on_cube"], row["f"]))
        rows = rows[~again]
        rows["f"] = [self.run.evaluate(point) for point in rows["x_on_cube"]]
        self.replies += [(tag, {"libE_info": {"H_rows": rows["sim_id"]}}), (tag, rows)]

    def recv(self):
        return self.replies.popleft()


@pytest.mark.slow
def test_aposmm_makes_the_trials_of_libensembles_own_generator():
    from libensemble.gen_funcs.persistent_aposmm import aposmm as generator

    def whole(run):
        fields = [("x_on_cube", float, 2), ("sim_id", int), ("f", float)]
        # The generator counts itself among the workers.
        state, link = {"rand_stream": run.rng, "nworkers": 2}, {"comm": Manager(run), "executor": 0}
        generator([], state, {"user": aposmm.options_for(run, 50), "out": fields}, link)

    ours, theirs = [], []
    ends = two_basins(ours, 400).make(lambda run: aposmm.search(run, 50))
    expected = two_basins(theirs, 400).make(whole)
    assert ours == theirs
    assert [(end.trials, end.loss) for end in ends] == [(end.trials, end.loss) for end in expected]
    assert len(ends) > 2


def test_bbob_scores_the_best_trial_so_far():
    sphere = bbob.Scored(1, 1, 2)
    best = sphere._problem.optimum.x
    with suppress(Finished):
        for distance in 11, 0.9, 2, 0, 5:
            sphere(best + np.array([distance, 0]))
    assert len(sphere.errors) == 4
    assert [sphere.share(trials) for trials in (1, 2, 3, 4, 9)] == [0, 11 / 51, 11 / 51, 1, 1]


@pytest.mark.parametrize("method", ["peaks", *PEERS])
def test_every_method_closes_in_on_the_bbob_sphere(method):
    shares = bbob.run(bbob.Job(method, 1, 2, (2, 400)), seed=1)
    assert shares["2"] < 0.4
    assert shares["400"] > 0.6
