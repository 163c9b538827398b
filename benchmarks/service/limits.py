"""A replica's peak memory and longest call, for studies at the limits of every algorithm.

Each case has a replica of its own. The shipped pod may use 1,024 MiB.
"""

import argparse
import re
import time
from collections.abc import Iterator
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from benchmarks.service import rig
from benchmarks.tables import table
from manypeaks.client import Client
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.preselection.models import KINDS

PARAMETERS, POPULATION, CANDIDATES = 256, 1000, 20
MOST_PENDING = 7281


class Case(NamedTuple):
    """A study, and how it is driven."""

    settings: dict[str, Any]
    trials: int
    told: bool = True
    """Whether the trials get results, or are all left pending."""


def cases() -> Iterator[tuple[str, Case]]:
    """Yield each algorithm with the costliest model, and `jade` with each of the others."""
    for name, algorithm in ALGORITHMS.items():
        options: dict[str, Any] = {"name": name}
        if "population" in algorithm.OPTIONS:
            options["population"] = POPULATION
        kinds = ["one-class"] * ("preselection" in algorithm.OPTIONS)
        if "candidates" in algorithm.OPTIONS:
            options["candidates"] = CANDIDATES
            kinds = list(KINDS) if name == "jade" else ["gaussian-process"]
        # A model is first used for the second generation of children.
        trials = POPULATION * (1 + 2 * getattr(algorithm, "CHILDREN_A_MEMBER", 1))
        for kind in kinds or [""]:
            chosen = options | ({"preselection": kind} if kind else {})
            yield f"{name} {kind}".strip(), Case({"algorithm": chosen}, trials)
    for name, length in ("fit 100000", 100_000), ("fit 1000", 1000):
        yield name, Case({"fit": {"curve": {"target": np.zeros(length)}}}, 600)
    crowded = {"algorithm": {"name": "fep", "population": POPULATION}}
    yield "pending", Case(crowded, MOST_PENDING, told=False)


def measure(store: rig.Server, case: Case) -> dict[str, str]:
    """Run a case, and read its optima at the end."""
    parameters = {f"x{index}": {"low": -5, "high": 5} for index in range(PARAMETERS)}
    spec = {"name": "limits", "budget": 10**9, "seed": 1, "lease": 3600, "parameters": parameters}
    length = len(case.settings["fit"]["curve"]["target"]) if "fit" in case.settings else 0
    with rig.replica(store) as replica, Client(replica.address) as client:
        study, done, longest = client.open_study(spec | case.settings), 0, 0.0
        end = case.trials + (0 if case.told else POPULATION)
        while done < end:
            before = rig.cpu_seconds([replica])
            trials = study.ask(min(100 if length else POPULATION, end - done))
            longest = max(longest, rig.cpu_seconds([replica]) - before)
            if case.told or done < POPULATION:
                points = {each.id: np.fromiter(each.params.values(), float) for each in trials}
                study.tell({key: _result(x, length) for key, x in points.items()})
            done += len(trials)
        study.findings()
        if (status := study.status()).state != "active":
            raise RuntimeError(status.end_reason)
        found = re.search(
            r"VmHWM:\s*(\d+)", Path(f"/proc/{replica.process.pid}/status").read_text()
        )
        assert found
        client.delete_study(study.name)
    return {
        "Peak memory, MiB": f"{int(found[1]) / 1024:.0f}",
        "Longest ask, CPU s": f"{longest:.1f}",
    }


def _result(x: Any, length: int) -> Any:
    return {"curve": np.resize(x + x**2 / 10, length)} if length else float(x @ x)


def main() -> None:
    """Measure the cases that the command line names, and print a table."""
    known = dict(cases())
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", metavar="CASE", help=f"from: {', '.join(known)}")
    names = parser.parse_args().cases or list(known)
    if unknown := set(names) - set(known):
        parser.error(f"there is no case {min(unknown)!r}")
    rows = {}
    with rig.store("everysec") as store:
        for name in names:
            began = time.monotonic()
            rows[name] = measure(store, known[name])
            print(name, *rows[name].values(), f"({time.monotonic() - began:.0f} s)", flush=True)
    print(table("Study", rows))


if __name__ == "__main__":
    main()
