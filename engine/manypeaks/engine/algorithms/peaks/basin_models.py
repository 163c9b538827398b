"""Keeps a model of each of the best known basins.

A smooth basin is taken to be the quadratic that was fitted at its optimum. Any other is taken to be
a cone, whose contours are those of its niche. Both are rough far from the optimum, so the
predictions serve only to choose where to search.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.basin_model import BasinModel
from manypeaks.engine.local.niche import Niche
from manypeaks.engine.local.taboo_descent import KnownBasins

MAX_MODELS = 48
MAX_ENTRIES = 2**13
"""Only the best basins have models: at most this many, with at most this many matrix entries."""
FLATTEST = 1e-6
"""A curvature counts as at least this share of the greatest."""
EXPLAINED = 0.35
FALLEN = 0.3
"""A model explains a descent if it predicts its D + 2 best rises to within a factor of
exp(`EXPLAINED`), and the best is below `FALLEN` of the first."""
TABOO_BASINS = 16
"""A taboo descent takes account of this many basins, which are those nearest to its start."""


@stored
class BasinModels:
    """The models of the best archived basins, by the id of the optimum."""

    models: dict[int, BasinModel] = field(default_factory=dict)

    def add(self, space: Space, niche: Niche, archive: Archive, row: int) -> None:
        """Model the basin of a niche whose best point is now in this row of the archive."""
        optimum = int(archive.ids[row])
        with np.errstate(all="ignore"):
            model = _quadratic(space, niche) or self.models.get(optimum) or _cone(space, niche)
        if model and np.isfinite(model.root).all():
            self.models[optimum] = model
        most = min(MAX_MODELS, MAX_ENTRIES // space.dimension**2)
        best_first = archive.ids[np.argsort(archive.losses, kind="stable")].tolist()
        kept = [each for each in best_first if each in self.models][:most]
        self.models = {each: self.models[each] for each in kept}

    def rises(self, space: Space, archive: Archive, points: Matrix) -> Vector | None:
        """Return the least rise above the best optimum that any basin gives at each point.

        The result is None if no basin has a model.
        """
        rises, best = [], archive.losses.min(initial=math.inf)
        for optimum, model in self.models.items():
            if optimum in archive:
                bottom = archive[optimum]
                rises.append(bottom.loss - best + model.rises(space.offsets(points, bottom.point)))
        return np.asarray(np.min(rises, axis=0)) if rises else None

    def explaining(self, space: Space, archive: Archive, niche: Niche) -> int | None:
        """Return the id of a better optimum whose model predicts a trust region's latest points."""
        descent, count = niche.trust_region, space.dimension + 1
        if not descent or len(descent.losses) < count + 2:
            return None
        better = archive.losses < descent.best.loss
        gaps = np.where(better, space.distances_to(archive.points, descent.best.point), math.inf)
        if not better.any() or not (model := self.models.get(int(archive.ids[gaps.argmin()]))):
            return None
        bottom, rows = archive.at(int(gaps.argmin())), np.argsort(descent.losses)[:count]
        rises = np.append(descent.losses[rows], descent.best.loss) - bottom.loss
        if not rises[-1] < FALLEN * (min(niche.start.loss, descent.losses.max()) - bottom.loss):
            return None
        points = np.vstack([descent.points[rows], descent.best.point])
        with np.errstate(all="ignore"):
            errors = np.abs(np.log(rises / model.rises(space.offsets(points, bottom.point))))
        return int(archive.ids[gaps.argmin()]) if (errors < EXPLAINED).all() else None

    def near(self, space: Space, archive: Archive, point: Vector) -> KnownBasins | None:
        """Return the modelled basins that are nearest to a point, or None if there are none."""
        order = np.argsort(space.distances_to(archive.points, point), kind="stable")
        ids = [each for each in archive.ids[order].tolist() if each in self.models][:TABOO_BASINS]
        if not ids:
            return None
        bottoms, models = [archive[each] for each in ids], [self.models[each] for each in ids]
        return KnownBasins(bottoms, models, float(archive.losses.min()))


def _quadratic(space: Space, niche: Niche) -> BasinModel | None:
    point, slopes, curvature = niche.best.point, niche.finish.slopes, niche.finish.curvature
    if curvature is None or slopes is None or not np.isfinite(curvature).all():
        return None
    bends, axes = np.linalg.eigh(curvature)
    bends = np.maximum(np.abs(bends), FLATTEST * np.abs(bends).max())
    pressed = ((point == space.lower) & (slopes > 0)) | ((point == space.upper) & (slopes < 0))
    slopes = np.where(pressed & ~space.periodic_mask, slopes, 0.0)
    root = axes * np.sqrt(bends / 2)
    return BasinModel(root, 2, slopes) if bends.any() else None


def _cone(space: Space, niche: Niche) -> BasinModel | None:
    """Return the cone that passes through the niche's start, or through its first generation."""
    start, best = niche.start, niche.best
    variances, axes = np.linalg.eigh(niche.cmsa.covariance)
    root = axes / np.sqrt(np.maximum(variances, FLATTEST * variances[-1]))
    rise, reach = (
        start.loss - best.loss,
        np.linalg.norm(space.offsets(start.point, best.point) @ root),
    )
    if rise == math.inf and niche.convergence.scale_history:
        std, median = niche.convergence.scale_history[0]
        rise, reach = median - best.loss, std * np.linalg.norm(root)
    if not (0 < rise < math.inf and reach > 0):
        return None
    return BasinModel(root * (rise / reach), 1, np.zeros(space.dimension))
