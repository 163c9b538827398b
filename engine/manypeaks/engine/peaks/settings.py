"""The options of `peaks`, and the switches with which a benchmark measures its parts."""

import math
from dataclasses import field
from typing import Literal, Self

from manypeaks.engine.codec import stored
from manypeaks.engine.problem import Options, one_of, whole_number

Feature = Literal[
    "covariance", "taboo", "hill-valley", "step-bounds", "model", "hops", "roams", "mixes"
]
POPULATION = 4.5
"""Times √D. Larger generations see past ripples, and take more trials to converge."""
STEER_FROM = 0.25
"""By default the sample is steered once this share of it has failed. Steering pays where the good
points are in one region, and failures are the one early sign of that."""


@stored
class Settings:
    population: int
    preselection: str | None = None
    off: list[Feature] = field(default_factory=list)

    @classmethod
    def of(cls, options: Options, dimension: int) -> Self:
        usual = max(4, round(POPULATION * math.sqrt(dimension)))
        population = whole_number("algorithm.population", options.get("population", usual), 4, 1000)
        if (kind := options.get("preselection")) is None:
            return cls(population)
        return cls(population, one_of("algorithm.preselection", kind, ["one-class", "none"]))

    def uses(self, feature: Feature) -> bool:
        return feature not in self.off

    def steers(self, failed_share: float) -> bool:
        if self.preselection is None:
            return failed_share >= STEER_FROM
        return self.preselection == "one-class"
