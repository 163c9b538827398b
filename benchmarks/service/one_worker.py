"""One worker with a free objective: against its peers, and as a study grows."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from contextlib import closing
from functools import partial
from itertools import islice
from statistics import median

import optuna
from optuna.storages.journal import JournalRedisBackend, JournalStorage

from benchmarks.service import floor, rig
from benchmarks.service.rig import Server
from benchmarks.tables import table
from manypeaks.client import Client, Study

TRIALS = 2000
BATCH = 64
SMALL, LARGE = 10_000, 100_000
TURNS = 10
"""The things that are compared take this many turns each, so that a change in the machine's speed
affects all of them alike."""

FLOOR, OPTUNA = "A bare call with one Redis trip", "Optuna's CMA-ES on its Redis journal"


def loop(study: Study, count: int) -> None:
    """Evaluate `count` trials one at a time, as a plain worker does."""
    with closing(study.trials()) as trials:
        for trial in islice(trials, count):
            trial.tell(rig.rastrigin(trial.params))


def batches(study: Study, count: int) -> None:
    """Evaluate `count` trials, asking for them and telling them in batches."""
    while count:
        batch = study.ask(min(BATCH, count))
        study.tell({trial.id: rig.rastrigin(trial.params) for trial in batch})
        count -= len(batch)


WAYS: dict[str, Callable[[Study, int], None]] = {
    "`study.trials()`": loop,
    f"Batches of {BATCH}": batches,
}


def _seconds(way: Callable[[Study, int], None], study: Study, count: int) -> float:
    began = time.perf_counter()
    way(study, count)
    return time.perf_counter() - began


def _optuna(store: Server, seed: int) -> Callable[[int], None]:
    def objective(trial: optuna.Trial) -> float:
        return rig.rastrigin({n: trial.suggest_float(n, -rig.BOUND, rig.BOUND) for n in rig.NAMES})

    optuna.logging.set_verbosity(optuna.logging.WARNING)
    with warnings.catch_warnings(action="ignore"):
        storage = JournalStorage(JournalRedisBackend(store.address, prefix=f"optuna-{seed}"))
        study = optuna.create_study(
            storage=storage, sampler=optuna.samplers.CmaEsSampler(seed=seed)
        )
    return partial(study.optimize, objective)


def _rates_in_turns(ways: dict[str, Callable[[int], None]], count: int) -> dict[str, float]:
    seconds, share = dict.fromkeys(ways, 0.0), max(1, count // TURNS)
    for _ in range(TURNS):
        for name, way in ways.items():
            began = time.perf_counter()
            way(share)
            seconds[name] += time.perf_counter() - began
    return {name: TURNS * share / each for name, each in seconds.items()}


def against_peers(store: Server, seeds: range, scale: Callable[[int], int]) -> str:
    """Return a table of the rate of each way of working, beside Optuna and a bare call."""
    rates, count = defaultdict(list), scale(TRIALS)
    with (
        rig.server(floor.__name__, store.address) as bare,
        floor.calling(bare.address) as bare_calls,
        rig.replica(store) as replica,
        Client(replica.address) as client,
    ):
        loop(rig.open_study(client, "warm", 0), count)  # The engine imports SciPy when it needs it.
        for seed in seeds:
            ways = {FLOOR: bare_calls}
            for index, (name, way) in enumerate(WAYS.items()):
                ways[name] = partial(way, rig.open_study(client, f"peers-{seed}-{index}", seed))
            ways[OPTUNA] = _optuna(store, seed)
            for name, rate in _rates_in_turns(ways, count).items():
                rates[name].append(rate)

    def spread(values: list[float], style: str) -> str:
        return f"{median(values):{style}} ({min(values):{style}} to {max(values):{style}})"

    def ratio(above: str, below: str) -> str:
        return spread([a / b for a, b in zip(rates[above], rates[below], strict=True)], ".3g")

    rows = {name: {"a second": spread(values, ",.0f")} for name, values in rates.items()}
    for name in WAYS:
        rows[name] |= {"times Optuna's": ratio(name, OPTUNA), "bare calls": ratio(FLOOR, name)}
    return table(f"{count:,} trials", rows)


def as_it_grows(store: Server, seeds: range, scale: Callable[[int], int]) -> str:
    """Return a table of the time and memory for each trial, in a small study and a large one."""
    sizes, count = (scale(SMALL), scale(LARGE)), scale(TRIALS // TURNS)
    costs: dict[str, dict[int, float]] = {name: defaultdict(float) for name in WAYS}
    memory: dict[int, float] = defaultdict(float)
    with rig.replica(store) as replica, Client(replica.address) as client:
        for seed in seeds:
            studies = {size: rig.open_study(client, f"grown-{seed}-{size}", seed) for size in sizes}
            for size, study in studies.items():
                batches(study, size)
                memory[size] += rig.stored_bytes(store, study) / size / len(seeds)
            for name, way in WAYS.items():
                for size in sizes * TURNS:
                    seconds = _seconds(way, studies[size], count)
                    costs[name][size] += 1e6 * seconds / (count * TURNS * len(seeds))
    measures = {f"{name}, µs": cost for name, cost in costs.items()} | {"Redis, bytes": memory}
    rows = {
        name: {f"at {size:,}": f"{values[size]:,.0f}" for size in sizes}
        | {"ratio": f"{values[sizes[1]] / values[sizes[0]]:.2f}"}
        for name, values in measures.items()
    }
    return table("Mean for a trial", rows)
