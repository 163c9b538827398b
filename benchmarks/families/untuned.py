"""The families that are kept for the report. Whoever tunes `peaks` must not read this file."""

import itertools
import math

import numpy as np
from numpy.random import Generator

from benchmarks.families.instance import (
    Family,
    Shape,
    closest,
    family,
    inside,
    rotation,
    stretch,
)
from manypeaks.engine.core.arrays import Matrix, Vector


def _within_the_box(solutions: Matrix, least: int) -> Matrix | None:
    """Return the solutions in the cube, unless they are too few, too close or near a face."""
    beyond = np.abs(solutions - 0.5).max(axis=1) - 0.5
    kept = solutions[beyond < 0]
    clear = np.abs(beyond).min() > 0.04
    return kept if clear and len(kept) >= least and closest(kept) > 0.1 else None


def crossings(rng: Generator) -> Shape | None:
    """2-D: the absolute errors of two equations. Their curved kinks cross at nine optima."""
    turn, weight, bend = rotation(rng, 2), rng.uniform(0.5, 2), rng.uniform(-0.25, 0.25)
    levels = rng.uniform(-0.6, 0.6, 2)
    first, second = levels.tolist()

    def loss(u: Vector) -> float:
        x, y = (turn @ (u - 0.5) / 0.34).tolist()
        y += bend * math.sin(2.5 * x)
        errors = abs(4 * x**3 - 3 * x - first) + weight * abs(4 * y**3 - 3 * y - second)
        return math.log1p(errors)

    # The cubic is a Chebyshev polynomial, so its roots are cosines.
    xs, ys = np.cos((np.arccos(levels)[:, None] + 2 * np.pi * np.arange(3)) / 3)
    optima = 0.5 + 0.34 * np.array([(x, y - bend * np.sin(2.5 * x)) for x in xs for y in ys]) @ turn
    return Shape(loss, optima, kinked=True) if inside(optima) else None


def lattice(rng: Generator) -> Shape | None:
    """3-D: a sheared lattice of about thirty minima whose spacing grows. Five are deepest."""
    basis, phase = 2.6 * stretch(rng, 3, 3), rng.random(3)
    chirp = rng.uniform(0.4, 0.9, 3)
    sites = np.array(list(itertools.product(range(-3, 4), repeat=3)), dtype=float)
    warped = np.linalg.solve(basis, (sites - phase).T).T
    places = 0.5 + np.log(np.maximum(1 + chirp * warped, 1e-9)) / chirp
    allowed = np.flatnonzero(np.abs(places - 0.5).max(axis=1) < 0.44)
    if len(allowed) < 5:
        return None
    chosen = rng.choice(allowed, 5, replace=False)
    deepest = sites[chosen]

    def loss(u: Vector) -> float:
        y = basis @ (np.expm1(chirp * (u - 0.5)) / chirp) + phase
        envelope = np.tanh(0.7 * ((y - deepest) ** 2).sum(axis=1)).prod()
        return float(0.5 * (np.sin(np.pi * y) ** 2).sum() + envelope)

    return Shape(loss, places[chosen])


def polynomial(rng: Generator) -> Shape | None:
    """4-D: two complex equations. The first has three pairs of nearly double roots."""
    turn = rotation(rng, 4)
    middles = rng.uniform(0.2, 0.35, 3) * np.exp(
        2j * np.pi * (np.arange(3) + rng.random(3) / 3) / 3
    )
    halves = rng.uniform(0.02, 0.05, 3) * np.exp(2j * np.pi * rng.random(3))
    zeros = np.concatenate([middles + halves, middles - halves])
    bend, listed = complex(*rng.uniform(-1.2, 1.2, 2)), zeros.tolist()

    def loss(u: Vector) -> float:
        a, b, c, d = (turn @ (u - 0.5)).tolist()
        z, w = complex(a, b), complex(c, d)
        size = abs(math.prod(z - each for each in listed)) / 0.2**6
        return 0.02 * math.log1p(size * size) + abs(w - bend * z * z) ** 2

    others = bend * zeros**2
    optima = 0.5 + np.column_stack([zeros.real, zeros.imag, others.real, others.imag]) @ turn
    return Shape(loss, optima) if inside(optima) else None


def valley(rng: Generator) -> Shape | None:
    """4-D: one narrow, winding valley, with five dips of unequal length along its floor."""
    turn, across = rotation(rng, 4), 4 * stretch(rng, 3, 30)
    waves, phases = rng.uniform(3, 7, 3), rng.uniform(0, 2 * np.pi, 3)
    growth = rng.uniform(0.8, 1.6)
    start, span = math.exp(-0.4 * growth), 2 * math.sinh(0.4 * growth)

    def loss(u: Vector) -> float:
        y = turn @ (u - 0.5)
        off = across @ (y[1:] - 0.15 * np.sin(waves * y[0] + phases))
        dip = 4 * (math.exp(growth * y[0]) - start) / span
        past = max(0.0, -dip, dip - 4)
        return float(off @ off) + 0.1 * (math.sin(math.pi * dip) ** 2 + math.log1p(9 * past**3))

    along = np.log(start + span * np.arange(5) / 4)[:, None] / growth
    optima = 0.5 + np.hstack([along, 0.15 * np.sin(waves * along + phases)]) @ turn
    return Shape(loss, optima) if inside(optima) else None


def arm(rng: Generator) -> Shape | None:
    """5-D: a robot arm must reach a point and aim its tool. Four to eight poses are in range."""
    upper, lower = rng.uniform(0.7, 1.2, 2).tolist()
    radius, level = rng.uniform(0.6, 1.2), rng.uniform(-0.6, 0.6)
    heading, aim = rng.uniform(-np.pi, np.pi), rotation(rng, 3)[0]
    zero, sweep = rng.uniform(-np.pi, np.pi, 5), 1.9 * np.pi
    target = [radius * math.cos(heading), radius * math.sin(heading), level, *(0.6 * aim)]

    def frame(base: float, pitch: float) -> Matrix:
        """The forearm's direction, and two more that are square to it."""
        c, s, cp, sp = math.cos(base), math.sin(base), math.cos(pitch), math.sin(pitch)
        return np.array([[c * cp, s * cp, sp], [-s, c, 0], [-c * sp, -s * sp, cp]])

    def loss(u: Vector) -> float:
        base, shoulder, elbow, roll, bend = (zero + sweep * (u - 0.5)).tolist()
        pitch = shoulder + elbow
        reach = upper * math.cos(shoulder) + lower * math.cos(pitch)
        rise = upper * math.sin(shoulder) + lower * math.sin(pitch)
        local = [math.cos(bend), math.sin(bend) * math.cos(roll), math.sin(bend) * math.sin(roll)]
        tool = (0.6 * (local @ frame(base, pitch))).tolist()
        return math.dist([reach * math.cos(base), reach * math.sin(base), rise, *tool], target) ** 2

    opening = math.acos((radius**2 + level**2 - upper**2 - lower**2) / (2 * upper * lower))
    poses = []
    for side, elbow, flip in itertools.product((1, -1), (opening, -opening), (1, -1)):
        base = heading + (side < 0) * math.pi
        inner = math.atan2(lower * math.sin(elbow), upper + lower * math.cos(elbow))
        shoulder = math.atan2(level, side * radius) - inner
        x, y, z = frame(base, shoulder + elbow) @ aim
        if abs(x) > 0.9:
            return None
        poses.append([base, shoulder, elbow, math.atan2(flip * z, flip * y), flip * math.acos(x)])
    angles = (np.array(poses) - zero + np.pi) % (2 * np.pi) - np.pi
    solutions = 0.5 + angles / sweep
    # A pose just out of range would leave a point on the boundary that is almost as good.
    beyond = np.abs(solutions - 0.5).max(axis=1) - 0.5
    kept = solutions[beyond < 0]
    return Shape(loss, kept) if len(kept) >= 4 and np.abs(beyond).min() > 0.015 else None


def cluster(rng: Generator) -> Shape | None:
    """6-D: the Morse energy of three atoms in a plane, each bonded to two earlier or fixed ones."""
    anchors = rng.uniform(0.3, 0.7, (3, 2)) @ [1, 1j]
    bonds = np.array([(3, 0), (3, 1), (4, 3), (4, 2), (5, 4), (5, 0)]).T
    lengths, depths = rng.uniform(0.18, 0.36, 6), rng.uniform(0.5, 2, 6)

    def loss(u: Vector) -> float:
        atoms = np.concatenate([anchors, u[::2] + 1j * u[1::2]])
        strain = np.abs(atoms[bonds[0]] - atoms[bonds[1]]) - lengths
        return float(depths @ np.expm1(-2.5 * strain) ** 2)

    layouts = [list(anchors)]
    for (one, other), (near, far) in zip(
        bonds[1].reshape(3, 2), lengths.reshape(3, 2), strict=True
    ):
        grown = []
        for atoms in layouts:
            line = atoms[other] - atoms[one]
            cosine = (near**2 + abs(line) ** 2 - far**2) / (2 * near * abs(line))
            # Circles that almost touch would leave a layout that is almost as good.
            if 0.9 < abs(cosine) < 1.25:
                return None
            turns = [math.acos(cosine), -math.acos(cosine)] if abs(cosine) < 1 else []
            step = near * line / abs(line)
            grown += [[*atoms, atoms[one] + step * np.exp(1j * turn)] for turn in turns]
        layouts = grown
    if not layouts:
        return None
    optima = _within_the_box(np.array([atoms[3:] for atoms in layouts]).view(float), 4)
    return None if optima is None else Shape(loss, optima)


def switches(rng: Generator) -> Shape | None:
    """7-D: three parameters are best at either bound, and the rest follow them. Five optima."""
    corners = np.array(list(itertools.product((0.0, 1.0), repeat=3)))
    order, mix, drive = rng.permutation(8), stretch(rng, 4, 100), rng.normal(0, 1.2, (4, 3))
    worse, costs = corners[order[5:]], rng.uniform(0.05, 0.2, 3)
    humps, phases = rng.uniform(0.8, 2, 3), rng.uniform(0, 2 * np.pi, 4)
    axes = rng.permutation(7)

    def loss(u: Vector) -> float:
        t, rest = u[axes[:3]], u[axes[3:]]
        off = mix @ (rest - 0.5 - 0.35 * np.sin(drive @ t + phases))
        shares = (1 - np.abs(t - worse)).prod(axis=1)
        return float(humps @ (t * (1 - t)) + costs @ shares + 0.5 * off @ off)

    best, optima = corners[order[:5]], np.empty((5, 7))
    optima[:, axes] = np.hstack([best, 0.5 + 0.35 * np.sin(best @ drive.T + phases)])
    return Shape(loss, optima)


def intensities(rng: Generator) -> Shape | None:
    """10-D: recovers a signal from 40 correlated measurements that lose its sign. Two optima."""
    sensors = rng.normal(0, 1, (40, 10)) @ stretch(rng, 10, 100)
    centre, signal = rng.uniform(0.4, 0.6, 10), rng.uniform(-0.33, 0.33, 10)
    measured = (sensors @ signal) ** 2

    def loss(u: Vector) -> float:
        residuals = (sensors @ (u - centre)) ** 2 - measured
        return float(residuals @ residuals)

    return Shape(loss, np.array([centre + signal, centre - signal]))


FAMILIES: dict[str, Family] = {
    f"untuned-{number}": family(draw)
    for number, draw in enumerate(
        (crossings, lattice, polynomial, valley, arm, cluster, switches, intensities), 1
    )
}
