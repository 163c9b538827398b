"""How many optima each method finds, and how soon. Run `python -m benchmarks.niching`."""

import argparse
import functools
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import get_args

from benchmarks.niching import cec2013, held_out, peaks, peers, results, special
from benchmarks.niching.scoring import Case, Snapshot
from benchmarks.runs import FIRST_SEED, prepare
from manypeaks.engine.algorithms.peaks.settings import Feature

SUITES = {"cec2013": cec2013.cases, "held-out": held_out.cases, "special": special.cases}
METHODS: dict[str, Callable[[Case, int, Sequence[int]], Iterator[Snapshot]]] = {
    "peaks": peaks.run,
    **{name: functools.partial(peers.run, name=name) for name in peers.SETUPS},
    "64-workers": functools.partial(peaks.run, workers=64),
    "with-preselection": functools.partial(peaks.run, preselection="one-class"),
    **{f"without-{each}": functools.partial(peaks.run, without=each) for each in get_args(Feature)},
}
CHECKS = (*range(1, 20), *range(20, 100, 5), *range(100, 1001, 10))
"""When a run is scored, in thousandths of the budget."""


@functools.cache
def suite_cases(suite: str) -> dict[str, Case]:
    """Return a suite's problems by name. Each process builds them only once."""
    return SUITES[suite]()


def run(suite: str, method: str, problem: str, seed: int, percent: int) -> results.Run:
    """Run a method on one problem for this share of its budget, and return its snapshots."""
    case, shares = suite_cases(suite)[problem], [at for at in CHECKS if at <= 10 * percent]
    snapshots = METHODS[method](case, seed, [case.budget * at // 1000 for at in shares])
    return dict(zip(shares, snapshots, strict=True))


def arguments() -> argparse.Namespace:
    """Parse and check the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--suite", choices=SUITES, default="cec2013")
    parser.add_argument("--problems", nargs="+", help="by default, all of the suite")
    parser.add_argument("--methods", nargs="+", choices=METHODS, default=["peaks", "cma", "scipy"])
    parser.add_argument("--percent", type=int, choices=[1, 2, 10, 20, 100], default=100)
    parser.add_argument("--seeds", type=int, default=5, help="how many")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--plot", type=Path, default=Path("niching.png"))
    args = parser.parse_args()
    known = suite_cases(args.suite)
    if unknown := set(args.problems or []) - set(known):
        parser.error(f"{args.suite} has no problem {min(unknown)}. Known: {', '.join(known)}")
    if args.suite == "special" and peers.SETUPS.keys() & args.methods:
        parser.error("the peers take neither integers nor failures: name other --methods")
    if args.seeds < 1:
        parser.error("--seeds must be 1 or more")
    return args


def main() -> None:
    """Run each method on each problem and seed, print the tables, and save the plot."""
    args = arguments()
    known = suite_cases(args.suite)
    cases = {name: known[name] for name in args.problems or known}
    seeds = range(args.first_seed, args.first_seed + args.seeds)
    done: dict[str, results.Runs] = {}
    with ProcessPoolExecutor(initializer=prepare) as pool:
        for method in args.methods:
            one = functools.partial(run, args.suite, method, percent=args.percent)
            jobs = {name: [pool.submit(one, name, seed) for seed in seeds] for name in cases}
            done[method] = {name: [job.result() for job in jobs[name]] for name in cases}
            print(f"{method}: peak ratio by share of the budget, and F1 to {args.percent}%\n")
            print(results.by_problem(cases, done[method]), end="\n\n", flush=True)
    print(results.by_method(cases, done), end="\n\n")
    if "peaks" in done:
        print(results.by_stage(cases, done["peaks"]), end="\n\n")
    if args.suite == "cec2013":
        print(cec2013.PUBLISHED_F1)
    results.plot(cases, done, args.plot)
    print(f"The plot is in {args.plot}.")


if __name__ == "__main__":
    main()
