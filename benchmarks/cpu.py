"""Each algorithm's CPU a trial on the 30-D Rosenbrock function, vectorized, beside SciPy's DE.

The objective's own time is left out. Run it on an idle machine.
"""

import time
from statistics import median

from scipy.optimize import Bounds, differential_evolution

from benchmarks import runs
from benchmarks.published import descent
from benchmarks.published.descent import Job
from benchmarks.published.yao import FUNCTIONS
from benchmarks.tables import median_and_range, table
from manypeaks.engine.algorithms.registry import ALGORITHMS
from manypeaks.engine.core.arrays import Matrix, Vector

BUDGET = 20_000
PEER = "SciPy's differential_evolution"
PEER_POPULATION = 90
VARIANTS: dict[str, dict[str, object]] = {"plain": {}, "one-class": {"preselection": "one-class"}}


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job, and return the CPU seconds for each trial, without those of the objective."""
    if job.algorithm != PEER:
        return {"cpu": descent.run(job, seed)["cpu"]}
    function, trials, objective_cpu = FUNCTIONS[job.function], 0, 0.0

    def watched(columns: Matrix) -> Vector:
        nonlocal trials, objective_cpu
        began = time.perf_counter()
        values = function.formula(columns.T)
        trials += len(values)
        objective_cpu += time.perf_counter() - began
        return values

    began = time.process_time()
    differential_evolution(
        watched,  # type: ignore[arg-type]  # The stubs know nothing of `vectorized`.
        Bounds([-function.bound] * job.dimension, function.bound),
        maxiter=job.budget // PEER_POPULATION,
        popsize=PEER_POPULATION // job.dimension,
        tol=0,
        rng=seed,
        polish=False,
        updating="deferred",
        vectorized=True,
    )
    return {"cpu": (time.process_time() - began - objective_cpu) / trials}


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    parser = runs.parser(__doc__, runs=5, published=None)
    parser.add_argument("--algorithms", nargs="+", choices=ALGORITHMS, default=list(ALGORITHMS))
    parser.set_defaults(processes=1)
    args = parser.parse_args()
    jobs = {
        (name, variant): Job(name, "f5", runs.scaled(BUDGET, args), options, as_published=False)
        for name in [PEER, *args.algorithms]
        for variant, options in VARIANTS.items()
        if not options or (name != PEER and "preselection" in ALGORITHMS[name].OPTIONS)
    }
    done = runs.repeat(run, jobs, args)
    peer = median(done[PEER, "plain"]["cpu"])
    rows: dict[str, dict[str, str]] = {name: {} for name, _ in jobs}
    for (name, variant), outcome in done.items():
        rows[name][variant] = median_and_range([1e6 * each for each in outcome["cpu"]])
        rows[name][f"{variant} ÷ SciPy"] = f"{median(outcome['cpu']) / peer:.1f}"
    print(runs.heading("Median (range) in µs", args), table("algorithm", rows), sep="\n")


if __name__ == "__main__":
    main()
