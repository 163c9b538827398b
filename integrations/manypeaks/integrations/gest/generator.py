"""`PeaksGenerator`, which connects the search to gest-api's interface for generators."""

import math
import warnings
from collections.abc import Mapping, Sequence
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
from gest_api import vocs as standard
from gest_api.generator import Generator

from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.core.problem import MAX_BUDGET, Problem, whole_number
from manypeaks.integrations.ask_tell import Asked, AskTell, Listing, seed_from
from manypeaks.integrations.gest.definition import HOST_ROUNDING, Variable, limit_of
from manypeaks.integrations.gest.history import (
    ID_BASE,
    IN_BATCH,
    OPENS_BATCH,
    Result,
    Row,
    adopt,
    search_after,
)


class PeaksGenerator(Generator):  # type: ignore[misc]  # gest-api has no type annotations.
    """A gest-api generator that searches for every optimum of one objective.

    Parameters
    ----------
    vocs : gest_api.vocs.VOCS
        It must have one objective, to minimise or maximise. It may have ranges and sets as its
        variables, and any constraints, constants and observables.
    seed : int, optional
        Makes the search repeatable. By default each generator searches differently.
    tolerance, window, noise : float, optional
        As for `manypeaks.engine.find_optima`.

    Raises
    ------
    ValueError
        If an argument is wrong, or `vocs` has something that the search cannot use.

    Examples
    --------
    >>> from gest_api.vocs import VOCS
    >>> generator = PeaksGenerator(VOCS(variables={"x": [-2, 2]}, objectives={"f": "MINIMIZE"}), 1)
    >>> for _ in range(50):
    ...     points = generator.suggest(4)
    ...     generator.ingest([each | {"f": (each["x"] ** 2 - 1) ** 2} for each in points])
    >>> sorted(round(optimum["x"], 2) for optimum in generator.optima())
    [-1.0, 1.0]
    """

    returns_id = True

    def __init__(
        self,
        vocs: standard.VOCS,
        seed: int | None = None,
        *,
        tolerance: float | None = None,
        window: float | None = None,
        noise: float | None = None,
    ) -> None:
        super().__init__(vocs)
        self.vocs = vocs
        self._variables = {name: Variable.of(name, each) for name, each in vocs.variables.items()}
        [(name, direction)] = vocs.objectives.items()
        self._problem = Problem(
            [each.parameter for each in self._variables.values()],
            isinstance(direction, standard.MaximizeObjective),
            seed_from(seed),
            tolerance,
            window=window,
            noise=noise,
            objective=name,
            limits=[limit_of(*each) for each in vocs.constraints.items()],
        )
        self._earlier: list[Row] = []
        """The results that came before the first point was suggested."""
        self._issued: dict[int, Asked | None] = {}
        """The point under each id, or None once its result has come."""
        self._serial = 0
        self._has_results = False

    def _validate_vocs(self, vocs: standard.VOCS) -> None:
        if (count := len(vocs.objectives)) != 1:
            raise ValueError(
                f"PeaksGenerator finds the optima of one objective, and vocs has {count}"
                + (". Combine them into one, or make all but one constraints." if count else "")
            )
        [(name, direction)] = vocs.objectives.items()
        if not isinstance(direction, standard.MinimizeObjective | standard.MaximizeObjective):
            raise ValueError(f"objective {name!r} must be MINIMIZE or MAXIMIZE")

    def suggest(self, num_points: int | None = None) -> list[Result]:
        """Return exactly `num_points` points, or else one, each with the constants and an `_id`.

        It never waits for results. Once every point of a discrete space has been tried, it warns
        and repeats them, because the standard has no way to end a run.
        """
        count = 1 if num_points is None else whole_number("num_points", num_points, 0, MAX_BUDGET)
        batch = self._engine.ask(count)
        if any(asked.number is None for asked in batch):
            warnings.warn(
                "PeaksGenerator has tried every point, and now repeats them", stacklevel=2
            )
        constants = {name: each.value for name, each in self.vocs.constants.items()}
        points: list[Result] = []
        for asked in batch:
            self._serial += 1
            key = self._serial * ID_BASE + (IN_BATCH if points else OPENS_BATCH)
            self._issued[key] = asked
            points.append(self._variables_at(asked.values) | constants | {"_id": key})
        return points

    def ingest(self, results: Sequence[Mapping[str, Any]]) -> None:
        """Take results, in any order. NaN or a missing output marks one as failed.

        A result with no `_id` is an outside point, which is ignored if it is out of range. Before
        the first `suggest`, the results may also be those of an earlier run, with their ids.

        Raises
        ------
        ValueError
            If an `_id` is unknown, or an outside point lacks a variable. Nothing is taken then.
        """
        rows = [row for each in results if (row := self._read(each))]
        self._has_results |= bool(rows)
        if not self._issued:
            self._earlier += rows
            self._serial = max([self._serial, *(row.key // ID_BASE for row in rows)])
            self.__dict__.pop("_engine", None)
            return
        outside = []
        for row in rows:
            if not row.key:
                outside.append(row)
            elif asked := self._issued[row.key]:
                self._issued[row.key] = None
                # If the host evaluated another point, the one that was asked for has no result.
                used = row.values is not None and np.allclose(
                    row.values, asked.values, rtol=HOST_ROUNDING, atol=0
                )
                self._engine.tell(asked, row.result if used else None, row.result)
                outside += [] if used else [row]
        adopt(self._engine, outside)

    def optima(self) -> list[Result]:
        """Return the result at each optimum within `window` of the best, the best first.

        Each is a feasible result as it was ingested, less any key that `vocs` does not name. A
        noisy objective is the mean of repeats. If the list is empty or short, see `candidates`.
        """
        return self._listed("optima")

    def local_optima(self) -> list[Result]:
        """Return the result at each optimum that is outside the `window`, the best first."""
        return self._listed("local_optima")

    def candidates(self) -> list[Result]:
        """Return the best feasible result of each promising search that needs more points."""
        return self._listed("candidates")

    def generate(self, n_candidates: int) -> list[Result]:
        """Call `suggest`. Xopt's asynchronous class uses this name."""
        return self.suggest(n_candidates)

    def add_data(self, new_data: Any) -> None:
        """Call `ingest` on the rows of a DataFrame, as Xopt does when it is given `data`."""
        if new_data is not None:
            self.ingest(new_data.to_dict(orient="records"))

    @cached_property
    def _engine(self) -> AskTell[Result]:
        return search_after(self._problem, self._earlier)

    def _id_of(self, result: Mapping[str, Any]) -> int:
        key = result.get("_id")
        # In a table, pandas fills a missing id with NaN, and turns the others into floats.
        if key is None or (isinstance(key, Real) and math.isnan(key)):
            return 0
        if isinstance(key, Real):
            earlier = not self._issued and key % ID_BASE in (OPENS_BATCH, IN_BATCH)
            if earlier or key in self._issued:
                return int(float(key))
        raise ValueError(f"_id {key!r} is not from this generator: leave it out of outside points")

    def _variables_at(self, values: Vector) -> Result:
        pairs = zip(self._variables.items(), values.tolist(), strict=True)
        return {name: variable.value_at(number) for (name, variable), number in pairs}

    def _read(self, given: Mapping[str, Any]) -> Row | None:
        """Check a result, and return it unless its id has had a result before."""
        key, result = self._id_of(given), dict(given)
        if key in self._issued:
            if not (asked := self._issued[key]):
                return None
            result = self._variables_at(asked.values) | result
        if missing := [name for name in self._variables if name not in result]:
            raise ValueError(f"a result from outside this run lacks the variable {missing[0]!r}")
        numbers = [each.number_of(result[name]) for name, each in self._variables.items()]
        return Row(key, result, None if None in numbers else np.array(numbers, dtype=float))

    def _listed(self, listing: Listing) -> list[Result]:
        if not self._has_results:
            warnings.warn(
                "This PeaksGenerator has no results. Xopt runs a copy, which is X.generator. So "
                "does libEnsemble, unless it has gen_on_manager=True.",
                stacklevel=3,
            )
        [objective] = self.vocs.objectives
        listed = getattr(self._engine.report(), listing)
        return [
            {name: record[name] for name in [*self.vocs.all_names, "_id"] if name in record}
            | {objective: optimum.value}
            for optimum, record in zip(listed, self._engine.records_of(listed), strict=True)
        ]
