"""The CEC2013 niching suite, with functions from `ioh`.

The table has the official bounds, radii and budgets, since `ioh` differs on three of them. Its
published peak ratios are those of Simple-RS-CMSA-ES, HillVallEA19 and RS-CMSA-ESII. The two early
ones are replays of the runs that RS-CMSA-ESII submitted to the 2020 competition.
"""

import csv
from pathlib import Path

import ioh
import numpy as np

from benchmarks.niching.scoring import Case

ACCURACIES = (1e-1, 1e-2, 1e-3, 1e-4, 1e-5)
TOLERANCE = 1e-5
"""The tolerance that the competition's entries assumed."""
PUBLISHED = {
    "ESII 1%": "pr_esii_by_1pct",
    "ESII 10%": "pr_esii_by_10pct",
    "ESII 100%": "pr_esii",
    "HillVallEA19": "pr_hillvallea19",
}
PUBLISHED_F1 = "RS-CMSA-ESII has a static F1 of 0.946 and a dynamic F1 of 0.898."


def cases() -> dict[str, Case]:
    """Return the suite's problems by number."""
    return {row["problem"]: _case(row) for row in _rows()}


def column(name: str) -> dict[str, float]:
    """Return one column of `cec2013.csv`, by the problem's number."""
    return {row["problem"]: float(row[name]) for row in _rows()}


def _rows() -> list[dict[str, str]]:
    with Path(__file__).with_suffix(".csv").open(encoding="utf-8", newline="") as file:
        return list(csv.DictReader(file))


def _case(row: dict[str, str]) -> Case:
    dimension = int(row["dimension"])
    low, high = (np.resize(np.array(row[end].split(), float), dimension) for end in ("low", "high"))
    return Case(
        ioh.iohcpp.problem.CEC2013.create(1100 + int(row["problem"]), 1, dimension),
        list(zip(low.tolist(), high.tolist(), strict=True)),
        maximize=True,
        tolerance=TOLERANCE,
        budget=int(row["budget"]),
        optima=int(row["optima"]),
        best_value=float(row["best_value"]),
        radius=float(row["radius"]),
        accuracies=ACCURACIES,
        published={title: float(row[column]) for title, column in PUBLISHED.items()},
    )
