"""The options of `peaks`, and the switches with which a benchmark measures its parts."""

from dataclasses import field
from typing import Literal, Self

from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.problem import Options, one_of, whole_number
from manypeaks.engine.local.niche import default_population

Feature = Literal[
    "covariance", "taboo", "hill-valley", "step-bounds", "model", "hops", "roams", "mixes"
]
PRESELECT_FROM = 0.25
"""By default the sample is steered once this share of it has failed. Steering pays where the good
points are in one region, and failures are the one early sign of that."""


@stored
class Settings:
    population: int
    preselection: str | None = None
    off: list[Feature] = field(default_factory=list)

    @classmethod
    def of(cls, options: Options, dimension: int) -> Self:
        usual = default_population(dimension)
        population = whole_number("algorithm.population", options.get("population", usual), 4, 1000)
        if (kind := options.get("preselection")) is None:
            return cls(population)
        return cls(population, one_of("algorithm.preselection", kind, ["one-class", "none"]))

    def uses(self, feature: Feature) -> bool:
        return feature not in self.off

    def preselects(self, failed_share: float) -> bool:
        if self.preselection is None:
            return failed_share >= PRESELECT_FROM
        return self.preselection == "one-class"
