"""What the pictures need to know, beyond the trials themselves."""

import numpy as np
from scipy.spatial import KDTree
from scipy.stats import rankdata
from sklearn.ensemble import ExtraTreesRegressor

from manypeaks.cli.report.evidence import Evidence
from manypeaks.engine.core.arrays import Indices, Vector

FITTED_TRIALS = 4000
NEGLIGIBLE = 0.03
"""Of the greatest influence."""


def ranks(evidence: Evidence) -> Vector:
    """From 0 for the best trial to 1 for the worst. Failures come last."""
    losses = np.nan_to_num(evidence.sign * evidence.values, nan=np.inf)
    return np.asarray((rankdata(losses) - 1) / max(1, len(losses) - 1))


def by_influence(evidence: Evidence) -> list[int]:
    """The parameters that matter, most important first, and at least two if there are two.

    A parameter matters as much as a forest relies on it to predict the trials' ranks.
    """
    count = len(evidence.scales)
    if count <= 2 or len(evidence.values) < 10:
        return list(range(count))
    # Later trials crowd around the optima, where even an idle parameter seems to predict the rank.
    first = slice(int((evidence.spent == 0).sum()) + max(200, 40 * count))
    points, targets = evidence.points[first], ranks(evidence)[first]
    rows = np.random.default_rng(0).permutation(len(points))[:FITTED_TRIALS]
    forest = ExtraTreesRegressor(48, min_samples_leaf=3, random_state=0)
    influence = forest.fit(points[rows], targets[rows]).feature_importances_
    order = np.argsort(-influence, kind="stable")
    return [
        int(each) for each in order[: max(2, (influence >= NEGLIGIBLE * influence.max()).sum())]
    ]


def arrivals(evidence: Evidence) -> Indices:
    """For each optimum, the budget spent when a trial nearest to it first came within tolerance."""
    optima = evidence.findings.optima
    if not optima or not evidence.scales:
        return evidence.spent[-1:][: len(optima)]
    threshold = evidence.sign * optima[0].value + evidence.findings.tolerance
    worst = max(threshold, evidence.sign * optima[-1].value)
    good = np.flatnonzero(evidence.sign * evidence.values <= worst)
    nearest = KDTree(evidence.places(optima)).query(evidence.points[good])[1]
    return np.sort(evidence.spent[good[np.unique(nearest, return_index=True)[1]]])
