"""Problems for the parts that the other suites never call on: preselection and step bounds.

They were used in tuning, so they show what a part is worth, and not how good `peaks` is.
"""

import math

import numpy as np

from benchmarks.niching.scoring import Case
from manypeaks.engine.arrays import Vector

_TURN = np.linalg.qr(np.random.default_rng(4).standard_normal((4, 4)))[0]
_CENTRE = np.array([0.3, -0.2, 0.1, 0.2])
_LEVELS = np.array([3, 0, 7, 1, 9, 4, 4, 8, 2, 6])


def cluster(x: Vector) -> float:
    """Eight optima close together."""
    z = _TURN @ (x - _CENTRE)
    return float(((z[:3] ** 2 - 0.04) ** 2).sum() + 0.1 * z[3] ** 2)


def island(x: Vector) -> float:
    """The same, with 98% of the box failing."""
    return cluster(x) if np.linalg.norm(x - _CENTRE) < 0.5 else math.nan


def mixed(x: Vector) -> float:
    """Ten reals, and ten integers that matter far less."""
    reals, errors = x[:10] - 1, x[10:] - _LEVELS
    return float(reals @ reals + 0.01 * errors @ errors)


def cases() -> dict[str, Case]:
    box, wide = [(-1.0, 1.0)] * 4, [(-5.0, 5.0)] * 10 + [(0.0, 9.0)] * 10
    return {
        "cluster-4": Case(cluster, box, False, None, 3000, 8, 0.0, 0.1, [1e-6]),
        "island-4": Case(island, box, False, None, 3000, 8, 0.0, 0.1, [1e-6]),
        "mixed-20": Case(mixed, wide, False, None, 3000, 1, 0.0, 0.1, [1e-4], integers=10),
    }
