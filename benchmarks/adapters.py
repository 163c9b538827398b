"""The trials that Himmelblau's four optima cost through each adapter, beside `find_optima`.

A run's cost is the number of results after which it lists the four optima and nothing else.
"""

import heapq
import math
from collections.abc import Callable, Iterable, Iterator
from itertools import count
from statistics import fmean, median
from typing import Any, NamedTuple

import numpy as np
import optuna
from gest_api.vocs import VOCS

from benchmarks import runs
from benchmarks.tables import table
from manypeaks.engine import find_optima
from manypeaks.integrations.gest import PeaksGenerator
from manypeaks.integrations.optuna import PeaksSampler

OPTIMA = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]
BOUNDS = (-6, 6)
WITHIN = 0.01
USUAL, MOST = 240, 2000
"""The first budget that is tried for `find_optima`, and the most trials of any run."""

Points = Iterable[Iterable[float]]


class Job(NamedTuple):
    """A way to drive the search, and how many trials it keeps in progress."""

    host: str
    workers: int = 1


class Host(NamedTuple):
    """An adapter, as three functions. `ask` returns a point with the means to tell its value."""

    ask: Callable[[], tuple[float, float, Any]]
    tell: Callable[[Any, float], object]
    optima: Callable[[], Points]


def himmelblau(x: float, y: float) -> float:
    """Return Himmelblau's function."""
    return (x * x + y - 11) ** 2 + (x + y * y - 7) ** 2


def all_found(points: Points) -> bool:
    """Say whether the points are the four optima."""
    found = list(map(tuple, points))
    near = (any(math.dist(each, true) < WITHIN for each in found) for true in OPTIMA)
    return len(found) == len(OPTIMA) and all(near)


def through_optuna(seed: int) -> Host:
    """Return a new Optuna study."""
    optuna.logging.set_verbosity(optuna.logging.ERROR)
    study = optuna.create_study(sampler=(sampler := PeaksSampler(seed)))

    def ask() -> tuple[float, float, Any]:
        trial = study.ask()
        return trial.suggest_float("x", *BOUNDS), trial.suggest_float("y", *BOUNDS), trial

    return Host(ask, study.tell, lambda: (each.params.values() for each in sampler.optima(study)))


def through_gest(seed: int) -> Host:
    """Return a new generator."""
    vocs = VOCS(variables={name: list(BOUNDS) for name in "xy"}, objectives={"f": "MINIMIZE"})
    generator = PeaksGenerator(vocs, seed)

    def ask() -> tuple[float, float, Any]:
        [point] = generator.suggest(1)
        return point["x"], point["y"], point

    return Host(
        ask,
        lambda point, value: generator.ingest([point | {"f": value}]),
        lambda: ((each["x"], each["y"]) for each in generator.optima()),
    )


HOSTS = {"PeaksSampler": through_optuna, "PeaksGenerator": through_gest}


def results(host: Host, workers: int, seed: int) -> Iterator[int]:
    """Tell one result at a time, and yield their count once each optimum has been approached.

    A trial takes 1 to 2 units of simulated time.
    """
    unvisited = OPTIMA
    rng, now, order = np.random.default_rng(seed), 0.0, count()
    running: list[tuple[float, int, Any, float]] = []
    for told in range(1, MOST + 1):
        while len(running) < workers:
            x, y, ticket = host.ask()
            unvisited = [each for each in unvisited if math.dist(each, (x, y)) >= WITHIN]
            heapq.heappush(
                running, (now + rng.uniform(1, 2), next(order), ticket, himmelblau(x, y))
            )
        now, _, ticket, value = heapq.heappop(running)
        host.tell(ticket, value)
        if not unvisited:
            yield told


def least_budget(seed: int) -> int:
    """Return the least budget with which `find_optima` lists the four optima, by bisection."""

    def enough(budget: int) -> bool:
        result = find_optima(lambda x: himmelblau(*x), [BOUNDS] * 2, budget, seed)
        return all_found(each.x for each in result.optima)

    low, high = 0, USUAL
    while high < MOST and not enough(high):
        low, high = high, min(MOST, 2 * high)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if enough(middle) else (middle, high)
    return high


def run(job: Job, seed: int) -> runs.Outcome:
    """Return the cost of one run."""
    if job.host not in HOSTS:
        return {"trials": least_budget(seed)}
    host = HOSTS[job.host](seed)
    counts = results(host, job.workers, seed)
    enough = (told for told in counts if all_found(host.optima()))
    return {"trials": next(enough, MOST)}


def main() -> None:
    """Read the command line, make the runs, and print the table."""
    args = runs.parser(__doc__, runs=20, published=None).parse_args()
    jobs = {"find_optima": Job("find_optima")} | {name: Job(name) for name in HOSTS}
    jobs |= {f"{name}, 4 workers": Job(name, 4) for name in HOSTS}
    done = {name: each["trials"] for name, each in runs.repeat(run, jobs, args).items()}
    rows = {
        name: {
            "median": f"{median(trials):g}",
            "mean": f"{fmean(trials):.0f}",
            "range": f"{min(trials)} to {max(trials)}",
            "mean ÷ find_optima's": f"{fmean(trials) / fmean(done['find_optima']):.2f}",
        }
        for name, trials in done.items()
    }
    print(runs.heading("Trials", args), table("through", rows), sep="\n")


if __name__ == "__main__":
    main()
