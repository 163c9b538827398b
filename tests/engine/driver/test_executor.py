import math
import multiprocessing
import pickle
import signal
import threading
from concurrent.futures import BrokenExecutor, Executor, ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial
from itertools import count

import numpy as np
import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.driver.search import Search
from tests.engine.driver import remote_objectives
from tests.engine.driver.remote_objectives import exact
from tests.support.problems import (
    HIMMELBLAU_BOUNDS,
    HIMMELBLAU_OPTIMA,
    assert_each_once,
    undisturbed_points,
)

BUDGET = 400
PATIENCE = 120
search = partial(find_optima, bounds=HIMMELBLAU_BOUNDS, seed=1)


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as pool:
        yield pool


def assert_all_found(result):
    assert_each_once([each.x for each in result.optima], HIMMELBLAU_OPTIMA, 1e-3)
    assert result.evaluations == BUDGET


def test_one_worker_visits_the_points_of_a_plain_search_even_across_errors(threads):
    points, calls = [], count()

    def f(x):
        if next(calls) == 50:
            raise OSError("no licence")
        points.append(tuple(x))
        value, x[:] = exact(x), 0
        return value

    with pytest.raises(OSError, match=r"(?s)no licence.*finished 50 evaluations") as caught:
        search(f, budget=100, executor=threads, workers=1)
    stopped = pickle.loads(pickle.dumps(caught.value)).partial_result
    assert stopped.best.value == min(map(exact, points))
    assert stopped.resume(f, threads, workers=1).evaluations == 100
    assert points == undisturbed_points(100)


def test_a_slow_evaluation_holds_up_no_other(threads):
    calls, others_done, waits = count(1), threading.Event(), []

    def f(x):
        if (call := next(calls)) in (3, 45):
            waits.append(others_done.wait(PATIENCE))
        elif call == BUDGET:
            others_done.set()
        return exact(x)

    assert_all_found(search(f, budget=BUDGET, executor=threads))
    assert waits == [True, True]


@pytest.mark.parametrize(("known", "workers", "expected"), [(1, None, 12), (1, 3, 3), (0, None, 8)])
def test_as_many_trials_run_at_once_as_there_are_workers(known, workers, expected):
    together, futures, most = threading.Barrier(expected, timeout=PATIENCE), [], []

    class Counting(ThreadPoolExecutor):
        def submit(self, *arguments):
            most.append(1 + sum(not each.done() for each in futures))
            futures.append(super().submit(*arguments))
            return futures[-1]

    with Counting(12) as pool:
        unknown = type("Unknown", (Executor,), {"submit": pool.submit})()
        executor = pool if known else unknown
        search(lambda x: together.wait(), budget=24, executor=executor, workers=workers)
    assert max(most) == expected


@pytest.mark.slow
def test_failures_and_outputs_count_as_they_do_without_an_executor(threads):
    def design(x):
        return {"cost": math.nan if x[0] > 1.8 else x[0] + x[1], "radius": math.hypot(*x)}

    limits = {"radius": {"min": 1}}
    result = find_optima(
        design, [(0, 2)] * 2, 130, 0, objective="cost", constraints=limits, executor=threads
    )
    assert_each_once([each.x for each in result.optima], [(0, 1), (1, 0)], 1e-3)
    assert result.optima[0].outputs["radius"] == pytest.approx(1, abs=1e-3)


def test_an_error_waits_for_the_trials_in_progress_and_keeps_their_results(threads):
    calls, together, raised = count(), threading.Barrier(4, timeout=PATIENCE), threading.Event()

    def f(x):
        call = next(calls)
        together.wait()
        if call == 0:
            threading.Timer(0.1, raised.set).start()
            raise ZeroDivisionError
        raised.wait(PATIENCE)
        return -call

    with pytest.raises(ZeroDivisionError) as caught:
        search(f, executor=threads)
    assert caught.value.partial_result.evaluations == 3
    assert caught.value.partial_result.best.value == -3


def test_a_point_that_always_raises_fails_at_its_second_try(threads):
    fatal = undisturbed_points(5)[-1]

    def f(x):
        return 1 / 0 if tuple(x) == fatal else exact(x)

    with pytest.raises(ZeroDivisionError) as first:
        search(f, budget=20, executor=threads, workers=1)
    with pytest.raises(ZeroDivisionError) as second:
        first.value.partial_result.resume(f, threads, 1)
    assert second.value.partial_result.resume(f, threads, 1).evaluations == 20


@pytest.mark.parametrize("method", ["observe", "propose"])
def test_ctrl_c_within_a_step_of_the_search_loses_nothing(threads, monkeypatch, method):
    points, calls, original = [], count(), getattr(Search, method)

    def interrupted(*arguments):
        returned = original(*arguments)
        if next(calls) == 3:
            signal.raise_signal(signal.SIGINT)
        return returned

    def f(x):
        points.append(tuple(x))
        return exact(x)

    monkeypatch.setattr(Search, method, interrupted)
    # A shell that starts the tests in the background makes them ignore SIGINT.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(KeyboardInterrupt) as caught:
            search(f, budget=60, executor=threads, workers=1)
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, before)
    assert caught.value.partial_result.evaluations == len(points) > 0
    caught.value.partial_result.resume(f, threads, 1)
    assert points == undisturbed_points(60)


def test_it_runs_outside_the_main_thread(threads):
    assert threads.submit(search, exact, budget=9, executor=threads).result().evaluations == 9


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"executor": 4}, "must be a concurrent.futures.Executor, not a int"),
        ({"workers": 4}, "needs an executor"),
        ({"executor": Executor(), "workers": 0}, "workers: must be a whole number"),
        ({"executor": Executor(), "vectorized": True}, "cannot be vectorized"),
    ],
)
def test_a_wrong_argument_is_refused_before_any_call(arguments, message):
    with pytest.raises(ValueError, match=message):
        search(pytest.fail, **arguments)


@pytest.mark.slow
def test_a_search_outlives_its_process_pool(tmp_path):
    log, spawn = tmp_path / "log", multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(2, spawn) as pool, pytest.raises(BrokenExecutor) as caught:
        search(partial(remote_objectives.crashing, log, 150), budget=BUDGET, executor=pool)
    stopped = caught.value.partial_result
    # The pool can lose a result that is on its way when it breaks.
    assert 0 <= log.stat().st_size - stopped.evaluations <= 1
    with ProcessPoolExecutor(2, spawn) as pool:
        assert_all_found(stopped.resume(partial(remote_objectives.crashing, log, 10**6), pool))
    assert log.stat().st_size - BUDGET in (0, 1)


@pytest.mark.slow
def test_on_a_dask_cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    cluster = distributed.LocalCluster(
        n_workers=1,
        threads_per_worker=3,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False, "dashboard_address": "127.0.0.1:0"},
        local_directory=tmp_path,
    )
    with cluster, distributed.Client(cluster) as client, client.get_executor() as executor:
        with pytest.raises(ValueError, match=r"pass client.get_executor\(\)"):
            search(exact, executor=client)
        result = find_optima(remote_objectives.two_basins, [(-2, 2)], 130, 1, executor=executor)
        assert_each_once([each.x for each in result.optima], [(-1,), (1,)], 1e-3)

        # Dask remembers a task's result for as long as any of its futures lives.
        alive = [
            client.submit(remote_objectives.noisy, np.array(x)) for x in undisturbed_points(32)
        ]
        result = search(remote_objectives.noisy, budget=34, executor=executor, workers=1)
        assert result.noise > 0
        client.cancel(alive)
