"""Estimates how many wanted optima are unseen, from how often searches end in known basins.

Good and Turing, Chao, and Boender and Rinnooy Kan all assume independent starts. Ours avoid the
known optima, so a basin in the middle of the box may never be met again however large it is, and
their estimates would never fall. The estimate here therefore also asks *when* each basin was found.
Its constants were fitted to the tuning families of `benchmarks/unseen`.
"""

import math

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Mask, Vector
from manypeaks.engine.core.unseen import Unseen

FEW = 0.1
"""All are probably found once fewer than this many are expected to be unseen."""
SEARCHES_A_PARAMETER = 20
DIMENSIONS = (2, 10)
"""That takes at least SEARCHES_A_PARAMETER·D searches with no find, where D is held within these
limits. More searches make the verdict right more often, and later."""
LEAST_SAMPLE = 1000
"""If nearly all searches end in one basin, it also takes an even sample larger than this."""
LEAST_SEARCHES = 3
"""Fewer searches than this say nothing either way."""
RETURN_WEIGHT = 0.7
"""Each return to a basin multiplies its weight as a sign of unseen ones by this."""


def estimate(archive: Archive, wanted: Mask, unsettled: int, sampled: float = math.inf) -> Unseen:
    """Return the estimate for the rows that are `wanted`.

    `unsettled` points are as good as those, and have been neither listed nor merged with them.
    `sampled` is the size of the even sample, if the search relies on one.
    """
    searches = archive.searches
    if archive.visits is None or not searches:
        return Unseen("too early")
    # All the rows of a valley are one basin.
    basins = np.unique(archive.valleys, return_inverse=True)[1]
    endings = np.asarray(np.bincount(basins, archive.visits[:, 0]), dtype=float)
    found_by = np.full(len(endings), float(searches))
    np.minimum.at(found_by, basins, archive.visits[:, 1])
    returns = min(searches, int(endings.sum()) - len(endings))
    if not len(chosen := np.unique(basins[wanted])):
        return Unseen("too early", None, searches, returns)

    # A basin that was found lately and seldom met again stands for about one that was missed.
    lately = (found_by[chosen] / searches) ** 2
    signs = float(lately @ RETURN_WEIGHT ** (endings[chosen] - 1)) + unsettled
    # Some basins are far smaller than any that is known, above all if the known ones differ.
    dimension = min(max(archive.points.shape[1], DIMENSIONS[0]), DIMENSIONS[1])
    needed = SEARCHES_A_PARAMETER * dimension * math.sqrt(1 + _unevenness(endings))
    hidden = FEW * needed / max(searches - float(found_by[chosen].max()), FEW * needed)
    if archive.has_dominant_basin:
        hidden = max(hidden, FEW * LEAST_SAMPLE / max(sampled, FEW * LEAST_SAMPLE))
    if (expected := signs + hidden) < FEW:
        return Unseen("probably all found", expected, searches, returns)
    more = signs >= 1 and searches >= LEAST_SEARCHES
    return Unseen("probably more" if more else "too early", expected, searches, returns)


def _unevenness(endings: Vector) -> float:
    """Estimate the squared coefficient of variation of the basins' sizes (Chao and Lee, 1992)."""
    total = float(endings.sum())
    return max(0.0, len(endings) * float(endings @ (endings - 1)) / max(1, total**2 - total) - 1)
