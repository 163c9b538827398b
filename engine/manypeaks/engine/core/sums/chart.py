"""Gives coordinates to a group of real parameters that sums tie together.

The parameters and the sums are treated alike, as *quantities* that each have a range. As many of
them as there are parameters form a *basis*, which determines the rest. The basis is chosen to have
a small box, so an equality takes the place of a parameter, and so does a sum with narrow limits.
A coordinate says where one quantity of the basis lies in its range. The ranges of the others cut
that box, and a `RadialMap` takes the whole box onto what they leave.
"""

from dataclasses import replace
from functools import cached_property
from typing import Self

import numpy as np

from manypeaks.engine.core.arrays import Indices, Mask, Matrix, Vector
from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.sums.polytope import NEGLIGIBLE, Polytope
from manypeaks.engine.core.sums.radial import RadialMap, from_corner, irregular
from manypeaks.engine.core.sums.rounding import settled

SWAP_GAINS = (2.0, 0.99)
"""A sum enters the basis if that divides the volume of the box by this much. The first keeps the
parameters as coordinates where it can. The second is tried if that gives no corner as an anchor."""
LOG_PREFERENCE = 4.0
"""A logarithmic parameter loses its scale outside the basis, so its swap must gain this factor."""
DEPTHS = (0.3, 0.1, 0.03, 0.01, 1e-3, 1e-4, 1e-6, 0.0)
"""An anchor that is no corner lies the first of these shares inside every range that it can."""
_ONE_VALUE = 1e-13
"""A range that the sums narrow to this share of its values is only their rounding."""
_MAX_MAPS = 256


@stored
class Chart:
    """The coordinates of one group. Each lies between 0 and 1. Make one with `of`."""

    positions: Indices
    """The positions of the group's parameters among all parameters."""
    sums: Polytope
    """The sums that they are in, over all parameters. The others in them are discrete or fixed."""
    logarithmic: Mask
    """This and the next two have an entry for each parameter, and then for its part of each sum."""
    least: Vector
    most: Vector
    basis: Indices
    moving: Mask
    """Whether each quantity of the basis has a coordinate. The others can take only one value."""
    combinations: Matrix
    """Each quantity, in a row, as a weighted sum of those of the basis."""

    @classmethod
    def of(cls, sums: Polytope, positions: Indices, logarithmic: Mask, example: Vector) -> Self:
        """Return the chart of the parameters at `positions`. The `example` meets all the `sums`."""
        rows = sums.weights[:, positions].any(axis=1)
        sums = replace(sums, weights=sums.weights[rows], low=sums.low[rows], high=sums.high[rows])
        smallest, largest = (
            np.delete(each, positions, axis=1).sum(axis=1) for each in sums.terms()
        )
        loose = _part(sums, positions, sums.low - largest, sums.high - smallest)
        least, most = loose.extremes()
        count = len(positions)
        widths = np.minimum(most - least, np.append(np.full(count, np.inf), sums.high - sums.low))
        widths[count:][widths[count:] <= sums.rounding] = 0.0
        widths[widths <= _ONE_VALUE * np.abs(most)] = 0.0
        logs = np.pad(logarithmic[positions], (0, len(sums.low)))
        charts = []
        for gain in SWAP_GAINS:
            basis, combinations = _basis(loose, widths, logs, gain)
            charts.append(
                cls(positions, sums, logs, least, most, basis, widths[basis] > 0, combinations)
            )
            if (found := charts[-1]._map_at(example)) and _at_a_corner(found):
                return charts[-1]
        return charts[0]

    @cached_property
    def slots(self) -> Indices:
        """The position of the parameter whose place in a point each coordinate takes."""
        return self.positions[self.moving]

    def fill(self, values: Vector, shares: Vector) -> bool:
        """Write the group's parameters into `values`, given the coordinates and the other values.

        It returns False if those others leave the group no values that meet the sums.
        """
        if not (radial := self._map_at(values)):
            return False
        point = self._in_box(radial, shares)
        terms = self.combinations[: len(self.positions)] * radial.forward(point)
        found, noise = terms.sum(axis=1), 4 * np.spacing(np.abs(terms).sum(axis=1))
        for bound in (self.sums.least[self.positions], self.sums.most[self.positions]):
            found = np.where(np.abs(found - bound) <= noise, bound, found)
        values[self.positions] = found
        return settled(self.sums, self.positions, values)

    def shares_of(self, values: Vector) -> Vector:
        """Return the coordinates for these values of all parameters, or for near ones."""
        if not (radial := self._map_at(values)):
            return np.full(len(self.slots), 0.5)
        own = values[self.positions]
        quantities = np.concatenate([own, self.sums.weights[:, self.positions] @ own])
        point, logs = radial.backward(quantities[self.basis]), self.logarithmic[self.basis]
        rises, widths = point - radial.least, radial.most - radial.least
        rises[logs] = np.log(point[logs]) - np.log(radial.least[logs])
        widths[logs] = _e_folds(radial, logs)
        shares = np.divide(rises, widths, out=np.full(len(point), 0.5), where=widths > 0)
        return np.asarray(shares[self.moving])

    def straightened(self, values: Vector) -> RadialMap | None:
        """Return the map from the coordinates to shares in which the parameters are linear.

        It is None if a coordinate is logarithmic, or if the map is the identity. It holds only for
        these `values` of the other parameters.
        """
        radial = self._map_at(values)
        if not radial or not len(radial.edges) or self.logarithmic[self.basis][self.moving].any():
            return None
        return (
            radial.in_shares(self.moving)
            if (radial.least < radial.most)[self.moving].all()
            else None
        )

    def near_kink(self, values: Vector, shares: Vector, distance: float) -> bool:
        """Say whether the parameters may not be smooth in the coordinates within this distance."""
        radial = self._map_at(values)
        return not radial or radial.near_kink(self._in_box(radial, shares), distance)

    def _in_box(self, radial: RadialMap, shares: Vector) -> Vector:
        """Return the quantities of the basis that lie at these shares of their ranges."""
        full = np.zeros(len(self.basis))
        full[self.moving] = shares
        low, high, logs = radial.least, radial.most, self.logarithmic[self.basis]
        point = low + full * (high - low)
        if logs.any():
            point[logs] = np.exp(np.log(low[logs]) + full[logs] * _e_folds(radial, logs))
        return np.where(full == 0, low, np.where(full == 1, high, np.clip(point, low, high)))

    @cached_property
    def _maps(self) -> dict[bytes, RadialMap | None]:
        """The maps for recent totals of the other parameters. It is a cache, and is not saved."""
        return {}

    def _map_at(self, values: Vector) -> RadialMap | None:
        others = values.copy()
        others[self.positions] = 0.0
        taken = self.sums.totals(others)
        if (key := taken.tobytes()) not in self._maps:
            if len(self._maps) == _MAX_MAPS:
                self._maps.clear()
            self._maps[key] = self._new_map(taken)
        return self._maps[key]

    def _new_map(self, taken: Vector) -> RadialMap | None:
        """Return the map for when the other parameters add these totals to the sums."""
        count, sums, basis = len(self.positions), self.sums, self.basis
        # Each limit is brought within reach, unless it is out of reach by more than rounding.
        low, high = np.clip(
            [sums.low - taken, sums.high - taken], self.least[count:], self.most[count:]
        )
        slack = NEGLIGIBLE * (self.most - self.least)[count:] + sums.rounding
        if (np.maximum(sums.low - taken - high, low + taken - sums.high) > slack).any():
            return None
        part = _part(sums, self.positions, low, high)
        part = replace(part, least=self.least[:count], most=self.most[:count])
        part = part.tightened() or part
        smallest, largest = (terms.sum(axis=1) for terms in part.terms())
        lows = np.concatenate([part.least, np.clip(low, smallest, largest)])
        highs = np.concatenate([part.most, np.clip(high, smallest, largest)])
        least, most = lows[basis], np.where(self.moving, highs[basis], lows[basis])

        cuts = np.vstack([self.combinations, -self.combinations])
        edges, spans = np.concatenate([highs, -lows]), np.abs(cuts) @ (most - least)
        beyond = np.maximum(cuts * least, cuts * most).sum(axis=1) - edges
        cutting = (beyond > NEGLIGIBLE * spans) & (spans > 0)
        cuts, edges = cuts[cutting], edges[cutting]
        if radial := from_corner(least, most, cuts, edges, ~self.logarithmic[basis]):
            return radial
        inside = Polytope(
            cuts, np.full(len(edges), -np.inf), edges, least, most, np.zeros(count, bool)
        )
        middle = least + (0.45 + 0.1 * irregular(count)) * (most - least)
        for depth in DEPTHS:
            if (anchor := inside.projection(middle, depth)) is not None:
                return RadialMap(least, most, cuts, edges, anchor)
        return None


def _part(sums: Polytope, positions: Indices, low: Vector, high: Vector) -> Polytope:
    """Return the polytope of the parameters at `positions` alone, with new limits on the sums."""
    columns = sums.least[positions], sums.most[positions], np.zeros(len(positions), dtype=bool)
    return Polytope(sums.weights[:, positions], low, high, *columns)


def _basis(part: Polytope, widths: Vector, logs: Mask, gain: float) -> tuple[Indices, Matrix]:
    """Return a basis whose box is small, and every quantity as a combination of it.

    It begins with the parameters, and makes the swap that shrinks the box most until none is worth
    the `gain`. A quantity with one value counts as very narrow, so equalities enter first.
    """
    count = len(part.least)
    normals = np.vstack([np.eye(count), part.weights])
    spans = np.abs(normals) @ (part.most - part.least)
    sizes = np.where(widths > 0, widths, NEGLIGIBLE**2 * np.where(spans > 0, spans, 1.0))
    sizes /= np.where(logs, LOG_PREFERENCE, 1.0)
    sizes[count:] *= gain
    basis, combinations = np.arange(count), normals
    for _ in range(4 * len(normals)):
        gains = np.abs(combinations) * sizes[basis] / sizes[:, None]
        row, column = np.unravel_index(gains.argmax(), gains.shape)
        if gains[row, column] <= 1.001:
            break
        entering = combinations[:, column] / combinations[row, column]
        change = np.outer(entering, combinations[row])
        combinations = combinations - change
        # What cancels must be exactly 0, or a sum that others imply would enter the basis too.
        combinations[np.abs(combinations) <= 1e-12 * np.abs(change)] = 0.0
        combinations[:, column] = entering
        basis[column] = row
    return basis, combinations


def _at_a_corner(radial: RadialMap) -> bool:
    return bool(((radial.anchor == radial.least) | (radial.anchor == radial.most)).all())


def _e_folds(radial: RadialMap, logs: Mask) -> Vector:
    return np.log(radial.most[logs]) - np.log(radial.least[logs])
