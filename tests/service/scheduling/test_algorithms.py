"""Every algorithm as a study, over real gRPC and a real store."""

from concurrent.futures import ThreadPoolExecutor

import pytest

from manypeaks.client import InvalidError
from manypeaks.engine import find_optima
from manypeaks.engine.algorithms.registry import ALGORITHMS
from tests.support.marks import slow_after
from tests.support.problems import HIMMELBLAU_BOUNDS, himmelblau, points_of, spec, work
from tests.support.processes import replica_of


def options(name):
    known = ALGORITHMS[name].OPTIONS
    wanted = {"population": 8, "preselection": "one-class", "candidates": 4, "standardize": False}
    return {key: value for key, value in wanted.items() if key in known}


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
@pytest.mark.parametrize("name", slow_after(2, ALGORITHMS))
def test_a_study_that_moves_between_replicas_visits_the_points_of_find_optima(store, name):
    def negated(x, y):
        return -himmelblau(x, y)

    expected, trials = [], []
    find_optima(
        lambda x: expected.append(tuple(x)) or negated(*x),
        HIMMELBLAU_BOUNDS,
        budget=180,
        seed=1,
        maximize=True,
        algorithm=name,
        options=options(name),
    )
    study = spec(budget=180, goal="maximize", algorithm={"name": name, **options(name)})
    for limit in (75, 64, None):
        with replica_of(store.url) as client:
            trials += work(client.open_study(study), negated, limit)
    assert points_of(trials) == expected


@pytest.mark.parametrize("store", ["valkey"], indirect=True)
@pytest.mark.parametrize("name", ALGORITHMS)
def test_parallel_workers_spend_the_budget_exactly(client, name):
    algorithm = {"name": name, **options(name)}
    study = client.open_study(spec(budget=120, noise=0, algorithm=algorithm))
    with ThreadPoolExecutor(6) as pool:
        trials = [trial for done in pool.map(work, [study] * 6) for trial in done]
    assert len(trials) == len(set(points_of(trials))) == study.status().completed == 120
    assert study.status().best.value == min(himmelblau(**trial.params) for trial in trials)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"algorithm": {"name": "jade", "step_bound": "dlb2"}}, "that have it: ifep, fep"),
        (
            {"algorithm": {"name": "jade"}, "parameters": {"alloy": {"choices": ["a", "b", "c"]}}},
            "alloy.*that can: peaks",
        ),
    ],
)
def test_what_an_algorithm_cannot_do_is_refused_at_creation(client, changes, message):
    with pytest.raises(InvalidError, match=message):
        client.open_study(spec(**changes))
    assert client.list_studies() == []
