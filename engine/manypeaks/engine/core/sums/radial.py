"""Maps a box onto the part of it that some half-spaces leave, along rays from an anchor.

The map is continuous and one to one, so it neither makes nor hides a local optimum, and it takes
the surface of the box to the surface of that part (after Koziel and Michalewicz, 1999). It is the
identity along each ray that meets no half-space. It has kinks where a ray passes from one face to
the next, but not at the faces of the box on which the anchor lies. So the best anchor is a corner.
"""

from typing import NamedTuple

import numpy as np

from manypeaks.engine.core.arrays import Mask, Matrix, Vector

STRETCH = 0.3
"""A side of the box that the half-spaces make needless is moved out by up to this share. Each is
moved by a different amount, which keeps the kinks off the diagonals, where optima often are."""
_GOLDEN = 0.6180339887498949


class RadialMap(NamedTuple):
    """The map from the box between `least` and `most` onto its part where `cuts` · y ≤ `edges`."""

    least: Vector
    most: Vector
    cuts: Matrix
    edges: Vector
    anchor: Vector

    def reach(self, points: Matrix) -> Matrix:
        """Return the share of the ray through each point, within the box, that the cuts leave.

        The result has one column, so that it multiplies the rays.
        """
        rays = points - self.anchor
        rates = (self.cuts * rays[..., None, :]).sum(axis=-1)
        room = np.where(rays > 0, self.most, self.least) - self.anchor
        slack = np.maximum(self.edges - (self.cuts * self.anchor).sum(axis=1), 0.0)
        in_box, in_part = _least_ratio(room, rays, rays != 0), _least_ratio(slack, rates, rates > 0)
        return np.divide(in_part, in_box, out=np.ones_like(in_box), where=in_part < in_box)

    def in_shares(self, moving: Mask) -> "RadialMap":
        """Return this map for the `moving` quantities, each as a share of its range."""
        widths, count = (self.most - self.least)[moving], int(moving.sum())
        cuts, edges = self.cuts[:, moving] * widths, self.edges - self.cuts @ self.least
        anchor = (self.anchor - self.least)[moving] / widths
        return RadialMap(np.zeros(count), np.ones(count), cuts, edges, anchor)

    def near_kink(self, point: Vector, distance: float) -> bool:
        """Say whether the map may have a kink within about this many box widths of `point`."""
        ray, slack = point - self.anchor, self.edges - self.cuts @ self.anchor
        room = np.where(ray > 0, self.most, self.least) - self.anchor
        # Each ratio is 1 where the ray meets that face. The map bends where the largest changes.
        faces = np.divide(ray, room, out=np.zeros(len(ray)), where=room != 0)
        cuts = np.divide(self.cuts @ ray, slack, out=np.zeros(len(slack)), where=slack > 0)
        if not len(cuts) or not (outer := faces.max()):
            return False
        close, inner = 1 - 4 * distance / outer, cuts.max()
        if inner < close * outer:
            return False
        ties = (faces >= close * outer).sum() + (cuts >= close * inner).sum()
        return bool(ties > 2 or outer >= close * inner)

    def forward(self, points: Matrix) -> Matrix:
        """Return the image of one point of the box, or of each row."""
        reach = self.reach(points)
        return np.where(reach == 1, points, self.anchor + reach * (points - self.anchor))

    def backward(self, image: Vector) -> Vector:
        """Return the point of the box that has this image, or a near one if no point has."""
        image = np.clip(image, self.least, self.most)
        if (reach := self.reach(image).item()) in (0, 1):
            return image
        return np.clip(self.anchor + (image - self.anchor) / reach, self.least, self.most)


def from_corner(
    least: Vector, most: Vector, cuts: Matrix, edges: Vector, stretchable: Mask
) -> RadialMap | None:
    """Return a map that is anchored at a corner, or None if none lies well inside the cuts."""
    widths = most - least
    spans = np.abs(cuts) @ widths
    rising = (cuts / spans[:, None]).sum(axis=0) >= 0
    corner, outwards = np.where(rising, least, most), np.where(rising, widths, -widths)
    slack, rates = edges - cuts @ corner, cuts * outwards
    # A cut that passes close to the corner would squeeze most of the box into a small part.
    if (slack < 0.1 * rates.max(axis=1, initial=0.0)).any():
        return None
    caps = (rates >= 0).all(axis=1)
    needless = stretchable & (rates[caps] >= slack[caps, None] * (1 - 1e-9)).any(axis=0)
    moves = needless * STRETCH * irregular(len(least)) * outwards
    return RadialMap(least + moves * ~rising, most + moves * rising, cuts, edges, corner)


def _least_ratio(above: Matrix, below: Matrix, counted: Mask) -> Matrix:
    ratios = np.divide(above, below, out=np.full(below.shape, np.inf), where=counted)
    return np.asarray(ratios.min(axis=-1, keepdims=True, initial=np.inf))


def irregular(count: int) -> Vector:
    """Return numbers between 0 and 1 that are spread out, and in no simple ratio."""
    return np.asarray(np.arange(1, count + 1) * _GOLDEN % 1)
