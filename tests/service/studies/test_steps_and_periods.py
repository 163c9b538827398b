"""Parameters with a `step`, and those that are `periodic`."""

import math

import grpc
import numpy as np
import pytest

from manypeaks.client import ImportCounts, InvalidError
from manypeaks.client.spec.study_file import read_spec
from manypeaks.common.domains import Domain
from manypeaks.engine.core.space import Space
from manypeaks.service.studies.parameters import to_engine
from manypeaks.v1 import study_service_pb2 as pb
from tests.support.problems import spec, work

ANGLE = {"low": -180, "high": 180, "periodic": True}
WALL = {"low": 8, "high": 9.8, "step": 0.1}
TENS = {"type": "int", "low": 5, "high": 40, "step": 10}
HOURS = {"type": "int", "low": 0, "high": 24, "periodic": True}


def study_of(client, parameter, **changes):
    return client.open_study(spec(parameters={"x": parameter}, **changes))


@pytest.mark.parametrize(
    ("parameter", "texts"),
    [
        (WALL, [f"{tenths // 10}.{tenths % 10}" for tenths in range(80, 99)]),
        (TENS, ["5", "15", "25", "35"]),
        (ANGLE | {"step": 90}, ["-180.0", "-90.0", "0.0", "90.0"]),
        (HOURS, [str(hour) for hour in range(24)]),
    ],
)
def test_every_value_arrives_as_it_would_be_written(client, parameter, texts):
    study = study_of(client, parameter, noise=0)
    values = sorted(trial.params["x"] for trial in work(study, lambda x: abs(x - 9)))
    assert list(map(repr, values)) == texts
    assert study.status().end_reason == "every point of the space has been evaluated"


def test_an_optimum_on_the_seam_is_listed_once(client):
    angle = {"low": 0, "high": 2 * math.pi, "periodic": True}
    study = client.open_study(spec(budget=400, parameters={"x": angle, "y": angle}))
    done = work(study, lambda x, y: 2 - math.cos(x) - math.cos(y))
    [optimum] = study.optima()
    assert optimum.value < 1e-5
    assert study.local_optima() == []
    assert all(0 <= value < 2 * math.pi for trial in done for value in trial.params.values())


@pytest.mark.parametrize(
    ("parameter", "message"),
    [
        ({"low": 1, "high": 9, "scale": "log", "step": 1}, "x: a log scale cannot have a step"),
        ({"low": 1, "high": 9, "scale": "log", "periodic": True}, "x: a log scale cannot be peri"),
        ({"choices": [1, 2], "periodic": True}, "x.periodic: does not apply to type 'choice'"),
        ({"type": "bool", "step": 1}, "x.step: does not apply to type 'bool'"),
        (WALL | {"step": 0}, "x: step must be a finite number above 0"),
        (WALL | {"step": math.nan}, "x: step must be a finite number above 0"),
        (WALL | {"step": "0.1"}, "x.step: must be a number"),
        (WALL | {"step": 2}, r"x: step \(2.0\) is larger than the range"),
        (TENS | {"step": 2.5}, "x.step: must be a whole number"),
        (TENS | {"step": -1}, "x: step must be a finite number above 0"),
        (ANGLE | {"periodic": "yes"}, "x.periodic: must be true or false"),
        (ANGLE | {"periodic": 360}, "x.periodic: must be true or false"),
        (ANGLE | {"step": 7}, "x: .* must divide the range"),
        ({"low": 0, "high": 1, "cyclic": True}, "x.cyclic: unknown key; did you mean 'periodic'"),
    ],
)
def test_a_wrong_parameter_is_refused(client, parameter, message):
    with pytest.raises(InvalidError, match=f"^parameters.{message}"):
        study_of(client, parameter)
    assert client.list_studies() == []


@pytest.mark.parametrize(
    ("parameter", "given", "kept"),
    [
        (ANGLE, 370.1, 10.1),
        (ANGLE, 180, -180.0),
        (ANGLE, -900.5, 179.5),
        (ANGLE, 0.1 + 0.2, 0.1 + 0.2),
        ({"low": 0, "high": 360, "periodic": True}, -1e-300, 0.0),
        (ANGLE | {"step": 30}, 179.9999999, -180.0),
        (HOURS, -1, 23),
        (WALL, 8 + 18 * 0.1 + 1e-15, 9.8),
        (WALL, float(np.float32(8.1)), 8.1),
        (TENS, 35.0, 35),
    ],
)
def test_an_imported_value_becomes_the_one_that_the_search_would_hand_out(
    client, parameter, given, kept
):
    study = study_of(client, parameter)
    counts = study.import_trials({"params": {"x": each}} for each in (given, kept))
    assert counts == ImportCounts(0, 1, 1)
    [trial] = study.ask()
    assert repr(trial.params["x"]) == repr(kept)
    trial.tell(1)
    assert study.status().best.params == {"x": kept}


@pytest.mark.parametrize(
    ("parameter", "given", "message"),
    [
        (WALL, 8.13, "8.13 is not on a step of 0.1 from 8.0, as 8.1 or 8.2 would be"),
        (WALL, 9.9, "9.9 is outside 8.0 to 9.8"),
        (TENS, 40, "40 is not on a step of 10 from 5, as 35 would be"),
        (ANGLE | {"step": 30}, 170, "170 is not on a step .* as 150 or -180 would be"),
        (ANGLE, math.inf, "inf is outside"),
    ],
)
def test_a_value_that_the_study_does_not_search_is_refused(client, stub, parameter, given, message):
    study = study_of(client, parameter)
    with pytest.raises(InvalidError, match=message):
        study.import_trials([{"params": {"x": given}, "value": 1}])
    trial = pb.Trial(params={"x": pb.Value(real=given)}, value=1)
    with pytest.raises(grpc.RpcError, match=message.partition(" ")[2]):
        stub.ImportTrials(pb.ImportTrialsRequest(parent="studies/test", trials=[trial]))
    assert study.status().imported == 0


@pytest.mark.parametrize(
    "parameter",
    [
        WALL,
        TENS,
        HOURS | {"step": 6},
        {"low": 0, "high": 1, "step": 1 / 3},
        {"low": 0, "high": 1, "step": 0.33333333334},
        {"low": -math.pi, "high": math.pi, "step": math.pi / 6, "periodic": True},
        {"low": 1e8, "high": 1e8 + 1e-3, "step": 1e-5},
        {"low": 1e-9, "high": 2e-8, "step": 1.5e-9},
    ],
)
def test_imports_and_the_engine_agree_on_every_step(parameter):
    [message] = read_spec(spec(parameters={"x": parameter})).study.parameters
    space, domain = Space.of([to_engine(message)]), Domain(message)
    values = np.unique(space.values_at(space.uniform(3000, np.random.default_rng(1)))).tolist()
    assert len(values) == space.size
    assert [domain.number_of(each) for each in values] == values
    assert (domain.value_at(0), domain.value_at(1)) == (values[0], values[-1])
