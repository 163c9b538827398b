"""The options of `peaks`, and the switches with which a benchmark measures its parts."""

from dataclasses import field
from typing import Literal, Self

from manypeaks.engine.core.codec import stored
from manypeaks.engine.core.problem import Options, one_of, whole_number
from manypeaks.engine.local.niche import default_population

Feature = Literal[
    "covariance",
    "taboo",
    "hill-valley",
    "step-bounds",
    "model",
    "hops",
    "roams",
    "mixes",
    "zoom",
    "unexplained",
    "symmetry",
    "midpoints",
    "preselection",
]
"""The parts that can be switched off. The strings are stored, so three keep older names: "hops" are
basin hops, "roams" are maximin restarts, and "mixes" are recombination."""
PRESELECT_FROM = 0.25
"""By default, the sample uses preselection once this share of it has failed, or has one
constant worst loss. Without such a sign that part of the box is useless, it costs trials."""


@stored
class Settings:
    """The options of one search. Make one with `of`."""

    population: int
    preselection: str | None = None
    """"one-class", "none", or None to decide from the share of failures."""
    off: list[Feature] = field(default_factory=list)
    """The parts that are switched off. Only benchmarks and tests set this."""

    @classmethod
    def of(cls, options: Options, dimension: int) -> Self:
        """Read a study's options. Raises `SpecError` for a wrong value."""
        usual = default_population(dimension)
        population = whole_number("algorithm.population", options.get("population", usual), 4, 1000)
        if (kind := options.get("preselection")) is None:
            return cls(population)
        return cls(population, one_of("algorithm.preselection", kind, ["one-class", "none"]))

    def uses(self, feature: Feature) -> bool:
        """Say whether a part of the method is switched on."""
        return feature not in self.off

    def preselects(self, failed_share: float) -> bool:
        """Say whether to use preselection in a sample of which this share has failed."""
        if self.preselection is None:
            return failed_share >= PRESELECT_FROM and self.uses("preselection")
        return self.preselection == "one-class"
