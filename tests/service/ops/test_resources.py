import threading
import time

import pytest

from manypeaks.service.ops import resources
from manypeaks.service.ops.resources import THREAD_VARIABLES
from tests.support.problems import write_study
from tests.support.processes import wait_until

POOLS_AFTER_LATE_IMPORTS = """
import json, pathlib, threadpoolctl
from concurrent.futures import ThreadPoolExecutor
from manypeaks.service.server import serving
from manypeaks.service.storage.embedded.store import embedded_store

with embedded_store(pathlib.Path("data")) as store, serving(store, "127.0.0.1:0"):
    early = threadpoolctl.threadpool_info()
    import scipy.linalg, sklearn.svm
    # OpenMP's limit belongs to a thread, and a step may run on any.
    print(json.dumps([early, ThreadPoolExecutor().submit(threadpoolctl.threadpool_info).result()]))
"""
FOUR_THREADS = dict.fromkeys(THREAD_VARIABLES, "4")


@pytest.mark.slow
def test_libraries_that_load_after_a_replica_starts_use_one_thread(cli, tmp_path):
    (tmp_path / "pools.py").write_text(POOLS_AFTER_LATE_IMPORTS)
    early, late = cli.start(module="pools", env=FOUR_THREADS).exits().json
    assert len(late) > len(early) > 0
    assert {(pool["user_api"], pool["num_threads"]) for pool in late} == {
        ("blas", 1),
        ("openmp", 1),
    }


@pytest.mark.slow
def test_a_simulator_keeps_the_users_numbers_of_threads(cli, tmp_path):
    """A command starts after the replica has, unlike the first host of a Python function."""
    command = """command = ["sh", "-c", "echo ${x} ${y}; printenv OMP_NUM_THREADS"]"""
    study = write_study(tmp_path, command, budget=1, top="algorithm.name = 'random'")
    assert cli("run", study, "--json", env=FOUR_THREADS).json["best"]["value"] == 4


def test_the_threads_of_a_burst_end_and_a_long_call_outlasts_its_pool(monkeypatch):
    def threads():
        return sum(each.name.startswith("burst") for each in threading.enumerate())

    ended = threading.Event()
    with resources.ShrinkingPool(100, "burst") as pool:
        long_call = pool.submit(ended.wait, 60)
        list(pool.map(threading.Barrier(50).wait, [60] * 50))
        assert threads() == 51
        monkeypatch.setattr(resources, "POOL_SECONDS", 0)
        pool.submit(time.sleep, 0).result()
        wait_until(lambda: threads() == 2)
        ended.set()
        assert long_call.result()
