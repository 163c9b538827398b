"""Follows one replica's memory for an hour, while 500 workers share a study.

Each row is printed as it is measured, so that a run that is cut short still has its figures.
"""

import argparse
import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import psutil

from benchmarks import runs
from benchmarks.service import rig
from benchmarks.service.rig import Server
from manypeaks.client import Client, Study

COLUMNS = "minute", "trials", "replica MiB", "threads", "open files", "Redis MiB", "cores in use"


def _work(address: str, name: str, seconds: float, done: threading.Event) -> None:
    done.wait(random.uniform(0, seconds))
    with Client(address) as client, closing(client.study(name).trials()) as trials:
        for trial in trials:
            if done.wait(seconds):
                break
            if rejection := trial.tell(rig.rastrigin(trial.params)):
                raise RuntimeError(rejection.reason)


def _print_row(*cells: object) -> None:
    print(f"| {' | '.join(map(str, cells))} |", flush=True)


def follow(study: Study, replica: Server, store: Server, minutes: float, every: float) -> None:
    """Print a row of the table each `every` minutes, for `minutes` in all."""
    everything = [replica, store, Server("", psutil.Process())]
    began, cpu = time.monotonic(), rig.cpu_seconds(everything)
    _print_row(*COLUMNS)
    _print_row(*["---"] * len(COLUMNS))
    for minute in itertools.takewhile(lambda at: at <= minutes, itertools.count(every, every)):
        time.sleep(max(0, began + 60 * minute - time.monotonic()))
        before, cpu = cpu, rig.cpu_seconds(everything)
        _print_row(
            f"{minute:g}",
            f"{study.status().completed:,}",
            f"{replica.process.memory_info().rss / 2**20:.1f}",
            replica.process.num_threads(),
            replica.process.num_fds(),
            f"{rig.stored_bytes(store, study) / 2**20:.1f}",
            f"{(cpu - before) / (60 * every):.2f}",
        )


def main() -> None:
    """Run the workers, each a thread with a connection of its own, and print the table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=60)
    parser.add_argument("--every", type=float, default=1, help="minutes between rows")
    parser.add_argument("--workers", type=runs.positive, default=500)
    parser.add_argument("--seconds", type=float, default=20, help="of each evaluation")
    parser.add_argument("--algorithm", default="peaks")
    args = parser.parse_args()
    with (
        rig.store("everysec") as store,
        rig.replica(store) as replica,
        Client(replica.address) as client,
        ThreadPoolExecutor(args.workers) as pool,
    ):
        study = rig.open_study(client, "soak", runs.FIRST_SEED, algorithm=args.algorithm)
        job = replica.address, study.name, args.seconds, (done := threading.Event())
        workers = [pool.submit(_work, *job) for _ in range(args.workers)]
        try:
            follow(study, replica, store, args.minutes, args.every)
        finally:
            done.set()
        for worker in workers:
            worker.result()


if __name__ == "__main__":
    main()
