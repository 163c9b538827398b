"""Thins a long list of numbers for drawing, and keeps its outline."""

import numpy as np

from manypeaks.engine.core.arrays import Indices, Vector

MAX_POINTS = 1500
"""This gives about a stretch for each pixel of a picture's width."""


def outline(numbers: Vector) -> Indices:
    """Return the places to draw: all, or the least and the greatest number of each stretch."""
    places = np.arange(len(numbers))
    if len(numbers) <= MAX_POINTS:
        return places
    stretches = np.array_split(places, MAX_POINTS // 2)
    return np.unique([at[[numbers[at].argmin(), numbers[at].argmax()]] for at in stretches])
