"""Makes another optimiser's results look more like an even sample of the box.

They crowd around the optima that it found. Taken as they are, they would pass for a plateau, set
the objective's scale far too fine, and stand in for a sample of the parts that it never visited.
"""

import numpy as np

from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.space import Space

CELLS = 4096
"""The box is divided into about this many cells, and one result is kept in each. More cells keep
close optima apart, but let more of a crowd through."""
MAX_DIVISIONS = 64
_SHIFT = 0.382
"""The grid is shifted by this share of a cell, which keeps its walls off the middle of the box,
where optima often are."""


def best_of_each_cell(space: Space, results: list[Evaluated]) -> list[Evaluated]:
    """Return the best result in each cell of a grid over the box, in their original order."""
    if len(results) < 2 or not space.dimension:
        return results
    divisions = min(MAX_DIVISIONS, max(2, round(CELLS ** (1 / space.dimension))))
    order = np.argsort([each.loss for each in results], kind="stable")
    places = np.array([results[row].point for row in order]) - space.lower
    cells = np.floor(places * np.where(space.unordered, space.width, divisions) + _SHIFT)
    cells[:, space.periodic] %= divisions  # The seam runs through a cell.
    firsts = np.unique(cells.astype(np.int16), axis=0, return_index=True)[1]
    return [results[row] for row in np.sort(order[firsts])]
