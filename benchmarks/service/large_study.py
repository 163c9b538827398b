"""How a replica serves another study during a large import, and how long it takes to read the
large study and to withdraw from it."""

import argparse
import multiprocessing
import time
from collections.abc import Callable

import numpy as np

from benchmarks import runs
from benchmarks.service import rig
from benchmarks.tables import table
from manypeaks.client import Client

NAMES = [f"x{index}" for index in range(20)]
PAUSE_SECONDS = 0.05


def import_rows(address: str, rows: int) -> None:
    """Import random results into the study "large"."""
    rng = np.random.default_rng(1)
    points = (dict(zip(NAMES, rng.uniform(-5, 5, 20).tolist(), strict=True)) for _ in range(rows))
    with Client(address) as client:
        entries = ({"params": each, "value": rig.rastrigin(each)} for each in points)
        client.study("large").import_trials(entries)


def main() -> None:
    """Measure, and print a table."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=runs.positive, default=200_000)
    rows = parser.parse_args().rows
    with (
        rig.store("everysec") as store,
        rig.replica(store) as replica,
        Client(replica.address) as client,
    ):

        def timed(action: Callable[[], object]) -> dict[str, str]:
            began, cpu = time.perf_counter(), rig.cpu_seconds([replica, store])
            action()
            cpu = rig.cpu_seconds([replica, store]) - cpu
            return {"Seconds": f"{time.perf_counter() - began:.2f}", "Server CPU": f"{cpu:.2f}"}

        parameters = {name: {"low": -rig.BOUND, "high": rig.BOUND} for name in NAMES}
        large = client.open_study({"name": "large", "budget": 100, "parameters": parameters})
        spawn = multiprocessing.get_context("spawn")
        importer, waits = spawn.Process(target=import_rows, args=(replica.address, rows)), []
        importer.start()
        for trial in rig.open_study(client, "other", 1, algorithm="random").trials():
            began = time.perf_counter()
            trial.tell(rig.rastrigin(trial.params))
            seconds = time.perf_counter() - began
            if large.status().imported:
                waits.append(seconds)
            importer.join(PAUSE_SECONDS)
            if importer.exitcode is not None:
                break
        if large.status().imported != rows or not waits:
            raise RuntimeError("the import failed, or was too short to measure")
        results = {
            f"Another study's tell and ask, {name}": {"Seconds": f"{seconds:.3f}", "Server CPU": ""}
            for name, seconds in (("median", np.median(waits)), ("longest", max(waits)))
        }
        results["The first read of the optima"] = timed(large.findings)
        best = large.candidates()[0].trial_id or ""
        results["Withdrawing the best result"] = timed(lambda: large.withdraw(best))
    print(table(f"{rows:,} rows", results))


if __name__ == "__main__":
    main()
