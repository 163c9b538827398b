"""Where a niche begins."""

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.codec import stored_as

SAMPLE, PROMISING, BASIN_HOP, MAXIMIN, RECOMBINATION, VALLEY_TRACE = (
    "sample",
    "promising",
    "hop",
    "roam",
    "mix",
    "walk",
)


@stored_as(sigma="step", approaches_closely="patient", midpoint="between", exclusion_radius="fence")
class Start:
    source: str
    point: Vector
    loss: float
    """Infinite if the niche is to forget the point, and keep only what it finds itself."""
    sigma: float
    population: float = 1.0
    """As a multiple of the usual one."""
    parent: int = 0
    """The optimum that it sets out from, if any."""
    thorough: bool = False
    """Whether to go on even when it seems unable to catch up, as in a narrow, kinked valley."""
    approaches_closely: bool = False
    """Whether to go close to a known optimum before giving up, in case it has a twin."""
    midpoint: bool = False
    """Whether it is half way between two optima."""
    exclusion_radius: float = 0.0
    """Until the niche has closed in, its children keep this far from the best optima."""
