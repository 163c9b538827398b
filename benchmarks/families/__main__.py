"""How many trials each method needs to list 90% of the global optima of random problems.

Run `python -m benchmarks.families`. `--keep` holds only the peers' runs, so it stays valid when the
engine changes.
"""

import argparse
import dataclasses
from typing import NamedTuple, get_args

from benchmarks import runs
from benchmarks.families import results, tuning, untuned
from benchmarks.families.instance import BUDGET
from benchmarks.families.measure import SETUPS, Setup, peaks_trials, peer_trials
from benchmarks.peers import PEERS
from manypeaks.engine.algorithms.peaks.settings import Feature

HALVES = {"tuning": tuning.FAMILIES, "untuned": untuned.FAMILIES}
FAMILIES = tuning.FAMILIES | untuned.FAMILIES


class PeerJob(NamedTuple):
    """One set-up of a peer on one family."""

    family: str
    setup: Setup
    budget: int


class PeaksJob(NamedTuple):
    """`peaks` on one family."""

    family: str
    workers: int
    without: Feature | None
    budget: int


def run(job: PeerJob | PeaksJob, seed: int) -> runs.Outcome:
    """Run a job on the instance that the seed gives."""
    instance = dataclasses.replace(FAMILIES[job.family](seed), budget=job.budget)
    if isinstance(job, PeerJob):
        return peer_trials(instance, seed, job.setup)
    return peaks_trials(instance, seed, job.workers, job.without)


def arguments() -> argparse.Namespace:
    """Parse and check the command line."""
    parser, methods = runs.parser(__doc__, runs=10, published=None), ["peaks", *PEERS]
    parser.add_argument("--half", choices=HALVES, default="tuning")
    parser.add_argument("--families", nargs="+", help="by default, all of the half")
    parser.add_argument("--methods", nargs="+", choices=methods, default=methods)
    parser.add_argument("--workers", type=runs.positive, default=1, help="for peaks")
    parser.add_argument("--without", choices=get_args(Feature), help="a part of peaks")
    parser.add_argument("--totals", action="store_true", help="print nothing about single families")
    args = parser.parse_args()
    known = HALVES[args.half]
    if unknown := set(args.families or []) - set(known):
        parser.error(f"{args.half} has no family {min(unknown)}. Known: {', '.join(known)}")
    args.families = args.families or list(known)
    return args


def main() -> None:
    """Run each method on each family and seed, and print the results."""
    args = arguments()
    budget = runs.scaled(BUDGET, args)
    setups = [setup for setup in SETUPS if setup.name in args.methods]
    jobs = [PeerJob(name, setup, budget) for name in args.families for setup in setups]
    theirs = runs.repeat(run, {job: job for job in jobs}, args)
    names = args.families if "peaks" in args.methods else []
    own = {name: PeaksJob(name, args.workers, args.without, budget) for name in names}
    ours = runs.repeat(run, own, args, keep=False)

    costs: dict[str, dict[str, results.Cost]] = {name: {} for name in args.families}
    for name, done in ours.items():
        costs[name]["peaks"] = results.Cost.of(done["trials"], budget)
    for job, done in theirs.items():
        row, cost = costs[job.family], results.Cost.of(done["trials"], budget)
        row[job.setup.name] = min(cost, row.get(job.setup.name, cost))
    true, listed = ({name: sum(ours[name][key]) for name in ours} for key in ("true", "listed"))
    print(runs.heading(f"Trials to list 90% of the optima of the {args.half} families", args))
    if not args.totals:
        cells = {name: f"{true[name]} of {listed[name]}" for name in ours}
        print(results.by_family(costs, cells), end="\n\n")
    print(results.totals(costs, sum(true.values()), sum(listed.values())))


if __name__ == "__main__":
    main()
