"""Studies that are hard to draw: the parameters, the number of trials, and a maker of values."""

import random

from tests.support.problems import spec

ODD_STUDIES = {
    "no trial": (spec()["parameters"], 0, None),
    "only failures": (spec()["parameters"], 12, lambda rng: float("nan")),
    "one parameter": ({"x": {"low": 1e-9, "high": 2e-9, "scale": "log"}}, 40, random.Random.random),
    "nothing free": ({"x": {"low": 1, "high": 1}}, 1, lambda rng: 0),
    "vast": (
        {n: {"low": -1e307, "high": 1e307} for n in "xy"},
        40,
        lambda rng: rng.uniform(-1, 1) * 1e308,
    ),
    "many": (
        {f"p{n}": {"type": "bool"} for n in range(40)},
        30,
        lambda rng: rng.choice([0, -1e-9]),
    ),
}
