"""Runs `peaks` until it says that all optima are probably found, and checks whether they are."""

from statistics import median

import numpy as np

from benchmarks import runs
from benchmarks.tables import table
from benchmarks.unseen import families
from benchmarks.unseen.families import Case
from manypeaks.engine.core.problem import Parameter, Problem
from manypeaks.engine.driver.arguments import read_constraints, read_fit
from manypeaks.engine.driver.details import unseen_in
from manypeaks.engine.driver.optimize import spend
from manypeaks.engine.driver.outputs import Reader
from manypeaks.engine.driver.search import Search

CHECK_EVERY = 20
"""The verdict and the optima are read each time that this many trials have been made."""


def run(job: tuple[str, float], seed: int) -> runs.Outcome:
    """Search a random problem of a family, with a share of its budget, until the verdict."""
    family, share = job
    case: Case = getattr(families, family)(np.random.default_rng([seed, sum(family.encode())]))
    problem = Problem(
        [Parameter("x", 0, 1)] * case.optima.shape[1],
        seed=seed,
        window=case.settings.get("window"),
        limits=read_constraints(case.settings.get("constraints"))[0],
        targets=read_fit(case.settings.get("fit")),
    )
    search, found, last_find, said = Search.start(problem), 0, 0, False
    reader = Reader(problem.goal, search.held)
    while not said and search.proposed < share * case.budget:
        spend(search, case.f, search.proposed + CHECK_EVERY, False, reader)
        said = unseen_in(search).probably_all_found
        if said or found < len(case.optima):
            before, found = found, _count_found(search, case)
            last_find = search.proposed if found > before else last_find
    complete = found == len(case.optima)
    return {"said": said, "complete": complete, "trials": search.proposed, "last find": last_find}


def _count_found(search: Search, case: Case) -> int:
    listed = np.reshape([each.x for each in search.report().optima], (-1, case.optima.shape[1]))
    gaps = np.linalg.norm(case.optima[:, None] - listed, axis=2)
    return int((gaps.min(axis=1, initial=np.inf) < case.within).sum())


def row(outcomes: list[dict[str, list[float]]]) -> dict[str, str]:
    """Sum up the runs of some families."""
    said, complete, trials, last_find = (
        np.concatenate([each[measure] for each in outcomes])
        for measure in ("said", "complete", "trials", "last find")
    )
    right, waits = said & complete, (trials - last_find)[said]
    return {
        "runs": str(len(said)),
        "said it": str(said.sum()),
        "rightly": str(right.sum()),
        "had all, but did not say": str((complete & ~said).sum()),
        "trials after the last find": f"{median(waits):,.0f}" if said.any() else "-",
        "trials in all": f"{median(trials[said]):,.0f}" if said.any() else "-",
    }


def main() -> None:
    """Read the command line, make the runs, and print the table."""
    parser = runs.parser(__doc__, runs=10, published=None)
    parser.add_argument("--tuning", action="store_true", help="use the tuning families instead")
    parser.add_argument("--families", nargs="+", help="only these, by name")
    args = parser.parse_args()
    names = [each.__name__ for each in (families.TUNING if args.tuning else families.HELD_OUT)]
    if unknown := set(args.families or ()) - set(names):
        parser.error(f"there is no family {min(unknown)!r}; choose from {', '.join(names)}")
    jobs = {name: (name, args.percent / 100) for name in args.families or names}
    done = runs.repeat(run, jobs, args)
    rows = {name: row([each]) for name, each in done.items()} | {"all": row(list(done.values()))}
    title = '"Probably all found", with medians over the runs that said it'
    print(runs.heading(title, args), table("family", rows), sep="\n")


if __name__ == "__main__":
    main()
