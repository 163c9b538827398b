"""Objectives for other processes, which import this module and so should find it light."""

import os
import random
from pathlib import Path

from tests.support.problems import himmelblau


def exact(x):
    return himmelblau(*x)


def two_basins(x):
    return (x[0] ** 2 - 1) ** 2


def noisy(x):
    return himmelblau(*x) + random.gauss(0, 0.01)


def crashing(log: Path, after: int, x):
    """Log each evaluation that ends, and end the whole process once `after` of them have."""
    if log.exists() and log.stat().st_size >= after:
        os._exit(1)
    with log.open("a") as file:
        file.write(".")
    return exact(x)
