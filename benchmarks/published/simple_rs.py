"""The peak ratio of `simple-rs-cmsa-es` on the CEC2013 niching suite, against the published one."""

from dataclasses import dataclass
from statistics import fmean

from benchmarks import runs
from benchmarks.niching import cec2013
from benchmarks.niching.scoring import score
from benchmarks.published import as_published
from benchmarks.tables import mean_and_deviation, table
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.search import Search

MARGIN = 0.1
"""The published archive keeps what is within this of the best value."""


@dataclass(frozen=True)
class Job:
    """One problem of the suite, and its budget."""

    problem: str
    budget: int


def run(job: Job, seed: int) -> runs.Outcome:
    """Run a job with this seed, and return its peak ratio and F1."""
    case = cec2013.cases()[job.problem]
    parameters = [Parameter("", float(low), float(high)) for low, high in case.bounds]
    problem = Problem(parameters, True, seed, MARGIN, "simple-rs-cmsa-es")
    search = Search.start(as_published(problem))
    spend(search, case.f, job.budget, vectorized=False)
    return vars(score(case, search.report().optima))


def main() -> None:
    """Read the command line, make the runs, and print the tables."""
    cases, theirs = cec2013.cases(), cec2013.column("pr_simple_rs_cmsa_es")
    parser = runs.parser(__doc__, runs=5, published=50)
    parser.add_argument("--problems", nargs="+", choices=cases, default=list(cases))
    args = parser.parse_args()
    jobs = {name: Job(name, runs.scaled(cases[name].budget, args)) for name in args.problems}
    done = runs.repeat(run, jobs, args)
    theirs["mean"] = fmean(theirs[name] for name in done)
    done["mean"] = {
        measure: list(map(fmean, zip(*(each[measure] for each in done.values()), strict=True)))
        for measure in ("peak_ratio", "f1")
    }
    rows = {
        name: {
            "peak ratio": mean_and_deviation(ours["peak_ratio"], ".3f"),
            "published": f"{theirs[name]:.3f}",
            "static F1": f"{fmean(ours['f1']):.3f}",
        }
        for name, ours in done.items()
    }
    print(runs.heading("Mean ± standard deviation", args), table("problem", rows), sep="\n")


if __name__ == "__main__":
    main()
