"""Runs a peer on a problem, and scores it along the way.

No peer can tell its optima apart, so they get help that `peaks` does not. Their end points are
thinned with the true radius, and those within the coarsest accuracy of their best are reported.
"""

import time
from collections.abc import Iterator, Sequence

import numpy as np

from benchmarks.niching.scoring import Case, Snapshot, score, thin
from benchmarks.peers import PEERS
from benchmarks.peers.run import Run, Settings
from manypeaks.engine import Optimum
from manypeaks.engine.core.arrays import Vector

SETUPS = {
    "cma": (PEERS["cma"], Settings(1e-8)),
    "scipy": (PEERS["l-bfgs-b"], Settings(1e-12)),
    "slsqp": (PEERS["slsqp"], Settings(1e-8)),
    "bobyqa": (PEERS["bobyqa"], Settings()),
    "aposmm": (PEERS["aposmm"], Settings()),
}
"""Each peer, and when its local runs end, on a loss scaled so that the finest accuracy is 1e-5."""


def run(case: Case, seed: int, checks: Sequence[int], name: str) -> Iterator[Snapshot]:
    """Run the peer with this name, and yield a snapshot at each of the `checks`."""
    (peer, settings), (low, high) = SETUPS[name], np.transpose(case.bounds)
    factor = (-1e-5 if case.maximize else 1e-5) / min(case.accuracies)
    objective, began = 0.0, time.perf_counter()
    # The loss counts from the first value after each listed point, so that an offset in the
    # objective does not loosen L-BFGS-B's relative test. APOSMM compares its runs, so it has one.
    origins: dict[int, float] = {}

    def origin(local_run: int) -> int:
        return 0 if name == "aposmm" else local_run

    def loss(unit: Vector) -> float:
        nonlocal objective
        before = time.perf_counter()
        value = case.f(low + unit * (high - low))
        objective += time.perf_counter() - before
        return factor * (value - origins.setdefault(origin(len(record.ends)), value))

    record = Run(loss, len(low), checks[-1], np.random.default_rng(seed), settings)
    ends = [
        (at, Optimum(low + unit * (high - low), origins[origin(index)] + change / factor))
        for index, (at, unit, change) in enumerate(record.make(peer))
    ]
    own = (time.perf_counter() - began - objective) / record.used

    kept: list[Optimum] = []
    for last, check in zip([0, *checks], checks, strict=False):
        kept = thin(case, kept + [end for at, end in ends if last < at <= check])
        kept = [each for each in kept if abs(each.value - kept[0].value) <= max(case.accuracies)]
        yield Snapshot(score(case, kept), own * check)
