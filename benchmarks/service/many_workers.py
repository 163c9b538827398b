"""Many workers, each a thread with a connection of its own, on one or more replicas."""

import multiprocessing
import random
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from contextlib import ExitStack, closing
from typing import NamedTuple

import numpy as np

from benchmarks.service import one_worker, rig
from benchmarks.service.rig import Server
from benchmarks.tables import table
from manypeaks.client import Client

PROCESSES = 2
WARM_SECONDS = 10
"""For the workers to start. They are not measured meanwhile."""
SECONDS = 40
HEAD_START = 256
"""Trials, to take each study past its first sample, which needs almost no steps."""


class Load(NamedTuple):
    """How many workers and replicas share how many studies, and how long a trial takes."""

    workers: int
    evaluation_seconds: float
    studies: int
    replicas: int


LOADS = [
    Load(1, 0, 1, 1),
    *(Load(16, 0, 1, replicas) for replicas in (1, 2, 3)),
    *(Load(500, 1, 1, replicas) for replicas in (1, 2, 3)),
    *(Load(500, 1, 200, replicas) for replicas in (1, 3)),
]


class Job(NamedTuple):
    """What one worker is to do."""

    address: str
    study: str
    evaluation_seconds: float
    begin: float
    end: float


class Tally(NamedTuple):
    """What one worker measured."""

    waits: list[float]
    """The seconds between the end of each evaluation and the start of the next."""
    busy_seconds: float


def _work(job: Job) -> Tally:
    waits, busy, ended = [], 0.0, 0.0
    time.sleep(random.uniform(0, job.evaluation_seconds))
    # With no patience, a single failed call ends the benchmark.
    with Client(job.address, patience=0) as client:
        study = client.study(job.study)
        with closing(study.trials()) as trials:
            for trial in trials:
                began = time.time()
                if job.begin < ended <= job.end:
                    waits.append(began - ended)
                if began > job.end:
                    break
                if job.evaluation_seconds:
                    time.sleep(job.evaluation_seconds)
                value, ended = rig.rastrigin(trial.params), time.time()
                busy += max(0, min(ended, job.end) - max(began, job.begin))
                if rejection := trial.tell(value):
                    raise RuntimeError(rejection.reason)
    return Tally(waits, busy)


def _work_in_threads(jobs: list[Job]) -> list[Tally]:
    with ThreadPoolExecutor(max(1, len(jobs))) as pool:
        return list(pool.map(_work, jobs))


def measure(store: Server, load: Load, seed: int, seconds: float) -> dict[str, str]:
    """Run a load for this many seconds, and return its row of the table."""
    with ExitStack() as stack:
        replicas = [stack.enter_context(rig.replica(store)) for _ in range(load.replicas)]
        client = stack.enter_context(Client(replicas[0].address))
        studies = [rig.open_study(client, f"crowd-{n}", seed + n) for n in range(load.studies)]
        for study in studies:
            one_worker.batches(study, HEAD_START)
        names = [study.name for study in studies]
        begin = time.time() + min(WARM_SECONDS, 2 + seconds)
        times = load.evaluation_seconds, begin, begin + seconds
        jobs = [
            Job(replicas[n % load.replicas].address, names[n % load.studies], *times)
            for n in range(load.workers)
        ]
        pool = stack.enter_context(
            ProcessPoolExecutor(PROCESSES, multiprocessing.get_context("spawn"))
        )
        results = pool.map(_work_in_threads, [jobs[n::PROCESSES] for n in range(PROCESSES)])
        cpu, memory = [], []
        for share in (0, 0.5, 1):
            time.sleep(max(0, begin + share * seconds - time.time()))
            cpu.append(np.array([rig.cpu_seconds(replicas), rig.cpu_seconds([store])]))
            memory.append(max(each.process.memory_info().rss for each in replicas) / 2**20)
        tallies = [tally for result in results for tally in result]
        for name in names:
            client.delete_study(name)
    waits = 1000 * np.concatenate([tally.waits for tally in tallies])
    replica_cpu, redis_cpu = 1e6 * (cpu[-1] - cpu[0]) / len(waits)
    busy = sum(tally.busy_seconds for tally in tallies) / (seconds * load.workers)
    return {
        "trials a second": f"{len(waits) / seconds:,.0f}",
        "busy": f"{busy:.1%}" if load.evaluation_seconds else "",
        "median ms": f"{np.median(waits):.1f}",
        "99% ms": f"{np.percentile(waits, 99):.0f}",
        "replica µs": f"{replica_cpu:,.0f}",
        "Redis µs": f"{redis_cpu:,.0f}",
        "replica MiB": ", ".join(f"{each:.0f}" for each in memory),
    }


def under_load(store: Server, seeds: range, scale: Callable[[int], int]) -> str:
    """Return a table of the throughput, waits, CPU and memory under each load."""
    rows = {}
    for full in LOADS:
        load = full._replace(workers=scale(full.workers), studies=scale(full.studies))
        seconds = max(2, scale(SECONDS if load.evaluation_seconds else SECONDS // 4))
        rows[", ".join(map(str, load))] = measure(store, load, seeds[0], seconds)
    return table("workers, seconds, studies, replicas", rows)
