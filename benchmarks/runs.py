"""Spreads a benchmark's runs over the cores, and lets an interrupted benchmark resume."""

import argparse
import json
import sys
from collections.abc import Callable, Hashable, Mapping
from concurrent.futures import ProcessPoolExecutor, as_completed
from pathlib import Path
from typing import TypeVar

from threadpoolctl import threadpool_limits

FIRST_SEED = 2000
"""Tuning uses the seeds below this."""

Key = TypeVar("Key", bound=Hashable)
Job = TypeVar("Job")
Outcome = dict[str, float]


def prepare() -> None:
    """Load what the methods import lazily, so that it is not timed, and use one thread."""
    import scipy.optimize
    import scipy.stats  # noqa: F401
    import sklearn.gaussian_process
    import sklearn.kernel_ridge
    import sklearn.svm
    import sklearn.tree  # noqa: F401

    threadpool_limits(1)


def positive(text: str) -> int:
    """Parse an argument that must be a whole number of 1 or more."""
    if (number := int(text)) < 1:
        raise argparse.ArgumentTypeError("must be 1 or more")
    return number


def parser(description: str | None, runs: int, published: int | None) -> argparse.ArgumentParser:
    """Return a parser with the flags that `repeat` reads.

    `runs` is the default number of runs, and `published` is the number that the publication made.
    """
    parser = argparse.ArgumentParser(description=description)
    count = parser.add_mutually_exclusive_group()
    count.add_argument("--runs", type=positive, default=runs, help=f"by default {runs}")
    if published:
        count.add_argument(
            "--published-runs",
            dest="runs",
            action="store_const",
            const=published,
            help=f"as many as the publication made: {published}",
        )
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument(
        "--percent", type=float, default=100, help="of each budget, for a trial run"
    )
    parser.add_argument("--processes", type=positive, help="by default, one for each core")
    parser.add_argument(
        "--keep",
        type=Path,
        help="a file of finished runs, to resume from. Delete it after a change.",
    )
    return parser


def scaled(budget: int, args: argparse.Namespace) -> int:
    """Return the part of a budget that `--percent` asks for."""
    return max(1, round(budget * float(args.percent) / 100))


def repeat(
    run: Callable[[Job, int], Outcome],
    jobs: Mapping[Key, Job],
    args: argparse.Namespace,
    keep: bool = True,
) -> dict[Key, dict[str, list[float]]]:
    """Run each job on each seed, and return the list of each measure for each job's key.

    A job's `repr` must identify it, because that is how a run is found in the `--keep` file.
    Without `keep`, that file is neither read nor written.
    """
    seeds = range(args.first_seed, args.first_seed + args.runs)
    wanted = {repr((job, seed)): (job, seed) for seed in seeds for job in jobs.values()}
    done: dict[str, Outcome] = {}
    if keep and args.keep and args.keep.exists():
        done.update(map(json.loads, args.keep.read_text(encoding="utf-8").splitlines()))
    pool = ProcessPoolExecutor(args.processes, initializer=prepare)
    try:
        names = {pool.submit(run, *task): name for name, task in wanted.items() if name not in done}
        for count, future in enumerate(as_completed(names), 1):
            done[names[future]] = future.result()
            print(f"{count} of {len(names)} runs", end="\r", file=sys.stderr)
            if keep and args.keep:
                with args.keep.open("a", encoding="utf-8") as file:
                    print(json.dumps([names[future], future.result()]), file=file)
    finally:
        pool.shutdown(cancel_futures=True)
    gathered = {}
    for key, job in jobs.items():
        outcomes = [done[repr((job, seed))] for seed in seeds]
        gathered[key] = {measure: [each[measure] for each in outcomes] for measure in outcomes[0]}
    return gathered


def heading(title: str, args: argparse.Namespace) -> str:
    """Return a table's title, with the runs, seeds and budget that it was measured on."""
    budget = "" if args.percent == 100 else f", {args.percent:g}% of the budget"
    return f"\n{title}: {args.runs} runs from seed {args.first_seed}{budget}\n"
