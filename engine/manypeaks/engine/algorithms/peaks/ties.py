"""Derives from the best optima which losses count as equally good."""

import math

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.loss_scale import LossScale

PRECISIONS = 2.0
"""Two optima tie if their losses differ by less than this many times the precision of either."""
ERRORS = 3.5
"""Two means may also differ by this many standard errors of their difference. With fewer, one of
several equal designs is too often listed as worse."""
LEAST_GAP = 0.15
"""A noisy optimum is taken to be at least this many standard deviations from its basin's bottom."""


def update(loss_scale: LossScale, archive: Archive, lowest_hill: float) -> None:
    """Set the `depth` and the `uncertainty` of the loss scale, once any optimum has been shown.

    `lowest_hill` is the lowest loss that has been seen on a hill beside one of the best optima.
    """
    evidence = archive.evidence
    if not len(rows := np.flatnonzero(evidence.shown)):
        return
    losses, errors = archive.losses[rows], evidence.errors[rows]
    precisions = np.maximum(evidence.column("precision"), LEAST_GAP * evidence.column("deviation"))
    best, precisions = int(losses.argmin()), precisions[rows]
    with np.errstate(over="ignore"):
        margins = PRECISIONS * np.maximum(precisions, precisions[best])
        margins += ERRORS * np.hypot(errors, errors[best])
        tied = (losses - losses[best] <= margins) & (margins < math.inf)
    loss_scale.uncertainty = float(margins[tied].max(initial=0.0))
    depths = np.sort(evidence.column("depth")[rows[tied | (rows == rows[best])]])
    hill = max(0.0, lowest_hill - float(losses[best]))
    depth = min(float(depths[(len(depths) - 1) // 2]), hill)
    loss_scale.depth = depth if depth < math.inf else 0.0
