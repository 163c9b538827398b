"""Objectives with known optima, and specs for them."""

import math
import random

HIMMELBLAU_BOUNDS = [(-6, 6), (-6, 6)]
HIMMELBLAU_OPTIMA = [(3, 2), (-2.805118, 3.131312), (-3.779310, -3.283186), (3.584428, -1.848126)]


def himmelblau(x, y):
    return (x * x + y - 11) ** 2 + (x + y * y - 7) ** 2


def spec(**changes):
    """Return a seeded study named "test" on Himmelblau's box, with any of its keys changed."""
    parameters = {"x": {"low": -6, "high": 6}, "y": {"low": -6, "high": 6}}
    return {"name": "test", "budget": 100, "seed": 1, "parameters": parameters} | changes


DESIGN = {"objective": "weight", "constraints": {"stress": {"max": 4}}, "noise": 0.01}
"""The keys of a study with outputs, a constraint and noise, for `design` to evaluate."""


def design(x, y, rng=random):
    """Himmelblau's function with noise. The constraint excludes the optimum at (3, 2)."""
    return {"weight": himmelblau(x, y) + rng.gauss(0, 0.01), "stress": [x + y, x - 2]}


def repeatable_design(trial):
    """Evaluate `design` with noise that depends only on the trial's number."""
    return design(**trial.params, rng=random.Random(trial.id.partition("-")[0]))


def assert_each_once(found, expected, within):
    """Check that exactly one found point is near each expected one, and that none is left over."""
    found = [tuple(point) for point in found]
    matches = [sum(math.dist(point, true) < within for point in found) for true in expected]
    assert matches == [1] * len(expected), found
    assert len(found) == len(expected), found


def undisturbed_points(budget, seed=1):
    """Return the points that the engine evaluates for `spec()` when it runs with no service.

    A study with one worker must visit the same points, whatever faults it meets on the way.
    """
    # Worker processes import this module too, and they start sooner without the engine.
    from manypeaks.engine import find_optima

    points = []

    def f(x):
        points.append(tuple(x))
        return himmelblau(*x)

    find_optima(f, HIMMELBLAU_BOUNDS, budget=budget, seed=seed)
    return points


def work(study, objective=himmelblau, limit=None):
    """Evaluate trials until the study ends or `limit` of them are done, and return them."""
    done = []
    for trial in study.trials():
        assert trial.tell(objective(**trial.params)) is None
        done.append(trial)
        if len(done) == limit:
            break
    return done


def points_of(trials):
    return [tuple(trial.params.values()) for trial in trials]


def write_study(folder, evaluator, budget=100, top="", parameters=None):
    """Write study.toml, and return its path. `evaluator`, `top` and `parameters` are TOML text."""
    parameters = parameters or "x = { low = -6, high = 6 }\ny = { low = -6, high = 6 }"
    path = folder / "study.toml"
    path.write_text(
        f'name = "test"\nbudget = {budget}\nseed = 1\n{top}\n'
        f"[parameters]\n{parameters}\n[evaluator]\n{evaluator}\n"
    )
    return path


def write_function(folder, body="", **settings):
    """Write a study whose evaluator runs the Python in `body`, and then Himmelblau's function."""
    lines = ["import os, pathlib, sys, time", "def f(x, y):"]
    lines += [f"    {line}" for line in body.splitlines()]
    lines += ["    return (x * x + y - 11) ** 2 + (x + y * y - 7) ** 2"]
    (folder / "sim.py").write_text("\n".join(lines))
    return write_study(folder, 'python = "sim:f"', **settings)
