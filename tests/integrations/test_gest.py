import copy
import doctest
import math
import random

import numpy as np
import pandas as pd
import pytest
from gest_api.vocs import VOCS, ContinuousVariable

from manypeaks.integrations.gest import PeaksGenerator
from manypeaks.integrations.gest import generator as module
from tests.support.problems import assert_each_once

LINE = VOCS(variables={"x": [-2, 2]}, objectives={"f": "MINIMIZE"})


def two_basins(point):
    return {"f": (point["x"] ** 2 - 1) ** 2}


def drive(generator, simulate, batches, size=4):
    history = []
    for _ in range(batches):
        results = [point | simulate(point) for point in generator.suggest(size)]
        assert len(results) == size
        generator.ingest(results)
        history += results
    return history


def assert_both_found(generator):
    assert_each_once([(each["x"],) for each in generator.optima()], [(-1,), (1,)], 1e-3)


def test_the_docstring_example():
    assert doctest.testmod(module) == (0, 4)


def test_it_gives_as_many_points_as_are_asked_for_though_no_result_comes():
    generator = PeaksGenerator(LINE, 1)
    drive(generator, two_basins, 6)
    batches = [generator.suggest(count) for count in (0, None, 200, np.int64(3))]
    assert list(map(len, batches)) == [0, 1, 200, 3]
    points = [point for batch in batches for point in batch]
    assert len({point["_id"] for point in points}) == 204
    assert len({point["x"] for point in points}) >= 202


def test_results_may_come_late_twice_rounded_failed_or_never():
    generator, rng, running = PeaksGenerator(LINE, 1), random.Random(0), []
    for number in range(200):
        running += generator.suggest(1)
        if len(running) > 5:
            point = running.pop(rng.randrange(6))
            result = point | two_basins(point) | {"x": np.float32(point["x"])}
            if point["x"] > 1.5:
                result["f"] = math.nan
            generator.ingest([result] * (number % 20 and 1 + number % 2))
    assert_both_found(generator)


def test_a_result_at_another_point_than_was_asked_for_is_not_misread():
    def clipping(point):
        moved = {"x": min(point["x"], 1.3)}
        return moved | two_basins(moved)

    drive(generator := PeaksGenerator(LINE, 1), clipping, 40)
    assert_both_found(generator)


def test_sets_integers_constants_observables_and_maximising():
    vocs = VOCS(
        variables={
            "wall": {8.0, 0.5, 2.0, 1.0},
            "alloy": {"steel", "brass", "tin"},
            "teeth": ContinuousVariable(domain=[0.5, 20.5], dtype=int),
            "x": [0, 1],
        },
        objectives={"f": "MAXIMIZE"},
        constants={"load": 0.25},
        observables={"note"},
    )

    def simulate(point):
        assert type(point["teeth"]) is int
        gaps = math.log(point["wall"] / 2), (point["teeth"] - 7) / 9, point["x"] - point["load"]
        return {"f": (point["alloy"] == "tin") - sum(g * g for g in gaps), "note": "ok", "_": 0}

    drive(generator := PeaksGenerator(vocs, 1), simulate, 60)
    [optimum] = generator.optima()
    assert optimum.pop("_id")
    expected = {
        "wall": 2,
        "alloy": "tin",
        "teeth": 7,
        "x": 0.25,
        "load": 0.25,
        "note": "ok",
        "f": 1,
    }
    assert optimum == pytest.approx(expected, abs=1e-3)


@pytest.mark.parametrize(
    ("limit", "expected"),
    [(["LESS_THAN", 0], -1), (["GREATER_THAN", -2], -1), (["BOUNDS", -1, 0], 0)],
)
def test_optima_pass_the_hosts_own_check_of_a_constraint(limit, expected):
    sign = 1 if limit[0] == "GREATER_THAN" else -1
    variables = {"n": set(range(-3, 4))}
    vocs = VOCS(variables=variables, objectives={"f": "MINIMIZE"}, constraints={"c": limit})
    generator = PeaksGenerator(vocs, 1, noise=0)
    drive(generator, lambda point: {"f": sign * point["n"], "c": point["n"]}, 7, size=1)
    assert [each["n"] for each in generator.optima()] == [expected]
    with pytest.warns(UserWarning, match="has tried every point"):
        assert len(generator.suggest(9)) == 9


def test_outside_points_are_used_unless_they_are_out_of_range():
    def needle(point):
        return {"f": min(1e7 * (point["x"] - 0.2) ** 2 - 1, two_basins(point)["f"])}

    generator = PeaksGenerator(LINE, 1)
    near = {"x": 0.2001}
    generator.ingest([near | needle(near) | {"_id": None}, {"x": 5, "f": -9, "_id": math.nan}])
    drive(generator, needle, 40)
    assert [round(each["x"], 5) for each in generator.optima()] == [0.2]


def test_an_earlier_runs_history_restores_its_search():
    first = PeaksGenerator(LINE, 1)
    first.ingest(outside := [{"x": 0.0, "f": 1.0}])
    history = outside + drive(first, two_basins, 10, size=3) + drive(first, two_basins, 25)
    resumed = PeaksGenerator(LINE, 1)
    resumed.add_data(pd.DataFrame(history))
    assert_both_found(resumed)
    assert resumed.suggest(5) == copy.deepcopy(first).suggest(5)


@pytest.mark.parametrize("seed", [1, 2])
def test_a_history_that_cannot_be_replayed_is_still_used(seed):
    history = drive(PeaksGenerator(LINE, 1), two_basins, 80, size=1)
    del history[5]
    resumed = PeaksGenerator(LINE, seed)
    resumed.ingest(history)
    assert resumed.candidates()[0]["f"] == min(each["f"] for each in history)
    later = drive(resumed, two_basins, 25)
    assert_both_found(resumed)
    assert not {each["_id"] for each in later} & {each["_id"] for each in history}
    assert sum(each["x"] in {old["x"] for old in history} for each in later) <= 3


@pytest.mark.parametrize(
    ("wrong", "message"),
    [
        ({"x": 0, "f": 0, "_id": 999_999}, "_id 999999 is not from this generator"),
        ({"x": 0, "f": 0, "_id": "a"}, "_id 'a' is not from this generator"),
        ({"f": 0}, "lacks the variable 'x'"),
        ({"x": "left", "f": 0}, "'x' must be a number"),
    ],
)
def test_a_wrong_result_is_refused_and_its_batch_can_be_given_again(wrong, message):
    generator = PeaksGenerator(LINE, 1)
    with pytest.raises(ValueError, match=message):
        generator.ingest([wrong])
    good = {"_id": generator.suggest(1)[0]["_id"], "f": 7}
    with pytest.raises(ValueError, match=message):
        generator.ingest([good | {"f": 8}, wrong])
    generator.ingest([good])
    [candidate] = generator.candidates()
    assert candidate["f"] == 7
    assert -2 <= candidate["x"] <= 2


def test_likely_mistakes_get_a_warning():
    generator = PeaksGenerator(LINE, 1)
    with pytest.warns(UserWarning, match="Xopt runs a copy"):
        assert generator.optima() == []
    with pytest.warns(UserWarning, match="output 'f' is missing"):
        generator.ingest([generator.suggest(1)[0] | {"F": 0}])


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"objectives": {}}, "one objective, and vocs has 0"),
        ({"objectives": {"f": "MINIMIZE", "g": "MAXIMIZE"}}, "one objective, and vocs has 2"),
        ({"objectives": {"f": "EXPLORE"}}, "must be MINIMIZE or MAXIMIZE"),
        ({"variables": {"x": "CONTEXTUAL"}}, "'x' must be a range or a set"),
        ({"variables": {"x": [0, math.inf]}}, "x: low and high must be finite"),
        ({"variables": {"x": ContinuousVariable(domain=[0, 1], dtype=(float, (3,)))}}, "an array"),
    ],
)
def test_a_vocs_that_cannot_be_searched_is_refused(change, message):
    with pytest.raises(ValueError, match=message):
        PeaksGenerator(VOCS(**dict(LINE) | change))
