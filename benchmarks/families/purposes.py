"""Counts the trials of `peaks` by what they were for. Run `python -m benchmarks.families.purposes`.

Each run ends when it has listed 90% of the optima. A descent counts by where it ended.
"""

from collections import Counter
from statistics import fmean

from benchmarks import runs
from benchmarks.families.__main__ import FAMILIES, HALVES
from benchmarks.families.instance import Instance
from benchmarks.families.measure import peaks_trials
from benchmarks.tables import table
from manypeaks.engine.algorithms.peaks.algorithm import Peaks
from manypeaks.engine.basins.hill_valley import Probe
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.driver.search import Search
from manypeaks.engine.local.start import VALLEY_TRACE

SAMPLE, NEW, KNOWN, POOR = "sample", "to new optima", "to known ones", "to poor ones"
HILLS, REFINING, OTHER = "hill tests", "refinement", "other"
PURPOSES = (SAMPLE, NEW, KNOWN, POOR, HILLS, REFINING, OTHER)


def count(instance: Instance, seed: int, trials: int) -> Counter[str]:
    """Run one worker for this many trials, and count them by purpose."""
    parameters = [Parameter("", *pair) for pair in instance.bounds]
    search = Search.start(Problem(parameters, instance.maximize, seed))
    peaks = search.algorithm
    assert isinstance(peaks, Peaks)
    spent: Counter[str | int] = Counter()
    while search.proposed < trials:
        batch = search.propose(1, trials - search.proposed)
        spent.update(_purpose(peaks, search.pending[number].keys) for number in batch)
        for number, x in batch.items():
            search.observe(number, Outcome(instance.f(x)))
    purposes: Counter[str] = Counter()
    for key, number in spent.items():
        if isinstance(key, str):
            purposes[key] += number
        elif key in peaks.archive:
            gap = instance.gap(search.sign * peaks.archive[key].loss)
            purposes[NEW if gap <= instance.accuracy else POOR] += number
        else:
            purposes[OTHER if key in peaks.niches else KNOWN] += number
    return purposes


def _purpose(peaks: Peaks, keys: list[int]) -> str | int:
    """Return the purpose of a trial that has just been proposed, or the id of its descent."""
    if not keys:
        return OTHER
    proposal = peaks.pending.open[keys[0]]
    if not (niche := peaks.niches.get(proposal.owner)):
        return SAMPLE if proposal.owner == 0 else OTHER
    if isinstance(proposal.item, Probe):
        return HILLS
    if niche.start.source == VALLEY_TRACE:
        return OTHER
    return REFINING if niche.finish.stage else proposal.owner


def run(family: str, seed: int) -> runs.Outcome:
    """Return the share of each purpose in one run."""
    instance = FAMILIES[family](seed)
    trials = int(min(peaks_trials(instance, seed)["trials"], instance.budget))
    purposes = count(instance, seed, trials)
    return {each: purposes[each] / trials for each in PURPOSES}


def main() -> None:
    """Print the mean share of each purpose."""
    parser = runs.parser(__doc__, runs=5, published=None)
    parser.add_argument("--half", choices=HALVES, default="tuning")
    args = parser.parse_args()
    done = runs.repeat(run, {name: name for name in HALVES[args.half]}, args, keep=False)
    shares = {each: fmean(fmean(row[each]) for row in done.values()) for each in PURPOSES}
    print(runs.heading(f"Shares of the trials on the {args.half} families", args))
    print(table("", {"share": {each: f"{share:.0%}" for each, share in shares.items()}}))


if __name__ == "__main__":
    main()
