"""Turns runs into tables and a plot."""

from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from statistics import fmean, stdev

from benchmarks.niching.scoring import Case, Snapshot, dynamic_f1
from benchmarks.tables import table

Run = dict[int, Snapshot]
"""The snapshots of one run, by thousandths of the budget."""
Runs = Mapping[str, Sequence[Run]]
"""The runs on each problem, one for each seed."""

MILESTONES = (10, 20, 100, 200, 1000)


def measures(run: Run) -> dict[str, float]:
    """Return a run's peak ratio at each milestone, whether it found all, and its F1 scores."""
    ratios = {f"{at / 10:g}%": run[at].score.peak_ratio for at in MILESTONES if at in run}
    f1 = {at: snapshot.score.f1 for at, snapshot in run.items()}
    ratios["all found"] = float(run[max(run)].score.peak_ratio == 1)
    return ratios | {"static F1": f1[max(f1)], "dynamic F1": dynamic_f1(f1)}


def by_problem(cases: Mapping[str, Case], runs: Runs) -> str:
    """Return a table of one method's mean measures on each problem, beside the published ones."""
    rows = {name: _mean(map(measures, runs[name])) | dict(cases[name].published) for name in runs}
    return _table("problem", rows | {"mean": _mean(rows.values())})


def by_method(cases: Mapping[str, Case], results: Mapping[str, Runs]) -> str:
    """Return a table of each method's mean measures over all problems.

    The ± column is the standard error, over seeds, of the last peak ratio.
    """
    rows = {}
    for method, runs in results.items():
        every = [(cases[name].budget, run) for name, seeds in runs.items() for run in seeds]
        last = max(every[0][1])
        ratios = [
            fmean(run[last].score.peak_ratio for run in seed)
            for seed in zip(*runs.values(), strict=True)
        ]
        trials = sum(budget * last / 1000 for budget, _ in every)
        rows[method] = _mean(measures(run) for _, run in every) | {
            "±": stdev(ratios) / len(ratios) ** 0.5 if len(ratios) > 1 else float("nan"),
            "busy": fmean(run[last].busy for _, run in every),
            "µs a trial": 1e6 * sum(run[last].cpu for _, run in every) / trials,
        }
    return _table("method", rows)


def by_stage(cases: Mapping[str, Case], runs: Runs) -> str:
    """Return a table of CPU and state size as runs go on, for the largest budget only."""
    budget = max(cases[name].budget for name in runs)
    longest = [run for name in runs if cases[name].budget == budget for run in runs[name]]
    ends = [at for at in (10, 100, 250, 500, 750, 1000) if at in longest[0]]
    rows = {}
    for start, end in zip([0, *ends], ends, strict=False):
        seconds = fmean(run[end].cpu - (run[start].cpu if start else 0) for run in longest)
        rows[f"{budget * end // 1000:,}"] = {
            "µs a trial": 1e9 * seconds / (budget * (end - start)),
            "largest state, kB": max(run[end].state_bytes for run in longest) / 1000,
        }
    return _table("up to trial", rows)


def plot(cases: Mapping[str, Case], results: Mapping[str, Runs], path: Path) -> None:
    """Save a plot of each method's mean peak ratio against the share of the budget spent."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(7, 4), layout="constrained")
    axes = figure.subplots()
    for method, runs in results.items():
        every = [run for seeds in runs.values() for run in seeds]
        means = [fmean(run[at].score.peak_ratio for run in every) for at in every[0]]
        axes.plot([at / 10 for at in every[0]], means, label=method)
    if published := _mean(case.published for case in cases.values()):
        record = [published[f"ESII {share}%"] for share in (1, 10, 100)]
        axes.plot([1, 10, 100], record, "ko", label="RS-CMSA-ESII, published")
    axes.set(xscale="log", ylim=(0, 1), xlabel="Evaluations, % of the budget")
    axes.set(ylabel=f"Peak ratio, mean of {len(cases)} problems")
    axes.xaxis.set_major_formatter("{x:g}")
    axes.grid(alpha=0.3)
    axes.legend()
    figure.savefig(path, dpi=110)


def _mean(rows: Iterable[Mapping[str, float]]) -> dict[str, float]:
    listed = list(rows)
    return {key: fmean(row[key] for row in listed) for key in listed[0]}


def _table(title: str, rows: Mapping[str, Mapping[str, float]]) -> str:
    def cells(row: Mapping[str, float]) -> dict[str, str]:
        return {key: f"{value:.{3 if value < 10 else 0}f}" for key, value in row.items()}

    return table(title, {name: cells(row) for name, row in rows.items()})
