"""Predicts the loss that each known basin would give at a point, from the shape of its bottom.

A smooth basin is taken to be the quadratic that was fitted at its optimum. Any other is taken to be
a cone, whose contours are those of its niche. Both are rough far from the optimum, so the
predictions serve only to rank points.
"""

import math
from dataclasses import field

import numpy as np

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.core.arrays import Matrix, Vector
from manypeaks.engine.core.codec import Part, stored
from manypeaks.engine.core.space import Space
from manypeaks.engine.local.niche import Niche

MAX_MODELS = 48
MAX_ENTRIES = 2**13
"""Only the best basins have models: at most this many, with at most this many matrix entries."""
FLATTEST = 1e-6
"""A curvature counts as at least this share of the greatest."""
EXPLAINED = 0.35
FALLEN = 0.3
"""A model explains a descent if it predicts its D + 2 best rises to within a factor of
exp(`EXPLAINED`), and the best is below `FALLEN` of the first."""
TWIN_RADII = (2.0, 4.0, 1.0)
FARTHEST_TWIN = 0.2
"""A twin is looked for at these multiples of the smooth radius, up to this many box widths."""


@stored
class BasinModel(Part):
    """The loss rises by |move·root|^power + move·slopes after a move from the optimum."""

    root: Matrix
    power: int
    slopes: Vector
    """They are 0 except where the optimum is pressed against a bound."""
    smooth_radius: float = 0.0
    """The radius within which the curvature was found to hold, or 0 if it is not known."""
    probes: int = 0
    """The number of points that have been drawn along its flattest axis."""

    def rises(self, moves: Matrix) -> Vector:
        """Return the rise in loss after each of these moves."""
        reach = np.linalg.norm(moves @ self.root, axis=1)
        return np.asarray(reach**self.power + moves @ self.slopes)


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

    def probe(self, space: Space, archive: Archive, threshold: float) -> Vector | None:
        """Return a point where one of the best optima may have a twin, or None if none is left.

        Two optima that lie close together flatten the basin along the line between them, and its
        curvature holds only for a short way.
        """
        for optimum, model in sorted(self.models.items(), key=lambda each: each[1].probes):
            turn, side = divmod(model.probes, 2)
            if turn >= len(TWIN_RADII) or optimum not in archive:
                continue
            bottom, reach = archive[optimum], TWIN_RADII[turn] * model.smooth_radius
            if bottom.loss <= threshold and 0 < reach < FARTHEST_TWIN:
                model.probes += 1
                axis = model.root[:, np.linalg.norm(model.root, axis=0).argmin()]
                return space.snap(bottom.point + (-1) ** side * reach * axis / np.linalg.norm(axis))
        return None


def _quadratic(space: Space, niche: Niche) -> BasinModel | None:
    point, slopes, curvature = niche.best.point, niche.finish.slopes, niche.finish.curvature
    if curvature is None or slopes is None or not np.isfinite(curvature).all():
        return None
    bends, axes = np.linalg.eigh(curvature)
    bends = np.maximum(np.abs(bends), FLATTEST * np.abs(bends).max())
    pressed = ((point == space.lower) & (slopes > 0)) | ((point == space.upper) & (slopes < 0))
    slopes = np.where(pressed & ~space.periodic_mask, slopes, 0.0)
    root = axes * np.sqrt(bends / 2)
    return BasinModel(root, 2, slopes, niche.finish.smooth_radius) if bends.any() else None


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
