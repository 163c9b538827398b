"""Whether default settings list true optima, and all of them. Run `python -m benchmarks.realistic`.

The problems have wide ranges, steep values, penalties, failures, noise and angles. The engine is
given only ranges, a budget and a seed, and `periodic` or `window` where a user would give them.
`judge.py` says when a listed point counts as true. Figures to report come from the untuned half.
"""

import argparse
import importlib.util
import inspect
import math

from benchmarks.realistic import measures, results
from benchmarks.realistic.case import TRIALS_PER_PARAMETER, Case, Kind
from benchmarks.realistic.measures import HALVES, WIDENING, Job
from benchmarks.runs import FIRST_SEED, heading, positive, repeat
from manypeaks.engine import find_optima

PACKAGES: dict[Kind, str] = {"molecule": "rdkit", "queue": "simpy"}


def arguments() -> argparse.Namespace:
    """Parse and check the command line."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--half", choices=HALVES, default="tuning")
    parser.add_argument("--problems", nargs="+", help="by default, all of the half")
    parser.add_argument(
        "--budget",
        type=float,
        nargs="+",
        default=[1.0],
        help=f"multiples of {TRIALS_PER_PARAMETER} trials a parameter, such as 0.1 1 10",
    )
    parser.add_argument("--no-widths", action="store_true", help="skip the table of wider ranges")
    parser.add_argument("--seeds", dest="runs", type=positive, default=5, help="how many")
    parser.add_argument("--first-seed", type=int, default=FIRST_SEED)
    parser.add_argument("--jobs", dest="processes", type=positive, help="by default, one a core")
    detail = parser.add_mutually_exclusive_group()
    detail.add_argument("--verbose", action="store_true", help="explain false and missed points")
    detail.add_argument(
        "--totals", action="store_true", help="show no problem, so none is tuned on"
    )
    parser.set_defaults(keep=None, percent=100)
    args = parser.parse_args()
    known = measures.cases(args.half)
    if unknown := set(args.problems or []) - set(known):
        parser.error(f"{args.half} has no problem {min(unknown)}. Known: {', '.join(known)}")
    if not all(0 < multiple < math.inf for multiple in args.budget):
        parser.error("--budget must be positive and finite")
    if args.first_seed < 0:
        parser.error("--first-seed must be 0 or more")
    return args


def obstacle(case: Case) -> str | None:
    """Say why a problem cannot run: a package is missing, or an older engine is being measured."""
    for kind, package in PACKAGES.items():
        if kind in case.kinds and not importlib.util.find_spec(package):
            return f"it needs `pip install {package}`"
    if unknown := set(measures.settings(case)) - set(inspect.signature(find_optima).parameters):
        return f"this engine takes no `{min(unknown)}`"
    return None


def main() -> None:
    """Run each problem on each seed, and print the tables."""
    args = arguments()
    known, cases = measures.cases(args.half), {}
    for name in args.problems or known:
        if reason := obstacle(known[name]):
            subject = "A problem" if args.totals else name
            print(f"{subject} is left out of every figure, because {reason}.", flush=True)
        else:
            cases[name] = known[name]
    if not cases:
        raise SystemExit("No problem is left to run.")
    title = f"{len(cases)} of the {len(known)} {args.half} problems"
    for multiple in args.budget:
        jobs = {name: Job(args.half, name, multiple, args.verbose) for name in cases}
        done = repeat(measures.score, jobs, args)
        print(heading(f"{title}, in {multiple * TRIALS_PER_PARAMETER:,g}·D trials", args))
        print(results.truth(cases, done, args.totals), flush=True)
    names = [name for name, case in cases.items() if case.natural]
    if names and not args.no_widths:
        natural, wide = (
            repeat(measures.trials_needed, {name: Job(args.half, name, by) for name in names}, args)
            for by in (1, WIDENING)
        )
        print(heading("Median trials until every global optimum is listed", args))
        print(results.widths(natural, wide, args.totals))


if __name__ == "__main__":
    main()
