"""`ReadColumns` gives the same trials as `ListTrials`."""

import math

import numpy as np
import pytest

from manypeaks.client import NotFoundError
from tests.support.problems import spec

PARAMETERS = {"x": {"low": -6, "high": 6}, "alloy": {"choices": ["steel", "brass"]}}


def test_columns_hold_the_finished_trials_that_were_asked_for(client):
    study = client.open_study(spec(parameters=PARAMETERS, constraints={"load": {"max": 3}}))
    study.import_trials([{"params": {"x": 1.5, "alloy": "brass"}, "failure_reason": "é"}])
    good, pending, broken = study.ask(3)
    good.tell({"value": 1, "load": [2, -1, 0], "mass": 7, "none": []})
    broken.tell({"value": 2, "load": [4]})

    [page] = study._read_columns([3, 2, 1, 0, -1, 99])

    assert (page.lowest, page.highest, page.read) == (-1, 3, 6)
    assert page.unfinished == [2, 0, 99]
    listed = [each for each in study.list_trials() if each.id != pending.id][::-1]
    assert page.ids == [each.id for each in listed]
    assert (page.imported, page.infeasible) == ([False, False, True], [True, False, False])
    assert page.failure_reasons == ["é"]
    assert np.frombuffer(page.values) == pytest.approx([2, 1, math.nan], nan_ok=True)
    assert np.frombuffer(page.params).reshape(3, 2).tolist() == [
        [each.params["x"], each.params["alloy"] == "brass"] for each in listed
    ]
    times = [each.end_time.timestamp() for each in listed]
    assert np.frombuffer(page.end_times) == pytest.approx(times, abs=1e-3)
    outputs = {
        (each.name, *np.frombuffer(each.rows, "<u2")): [*np.frombuffer(each.least + each.greatest)]
        for each in page.outputs
        if each.name != "value"
    }
    assert outputs == {("load", 0): [4, 4], ("load", 1): [-1, 2], ("mass", 1): [7]}


def test_large_outputs_take_several_pages_and_a_remade_study_is_not_read(client):
    study = client.open_study(spec())
    for trial in (trials := study.ask(3)):
        trial.tell({"value": 1, "curve": np.arange(100_000 - 1)})
    assert [page.ids for page in study._read_columns([1, 2, 3])] == [[each.id] for each in trials]

    client.delete_study("test")
    client.open_study(spec())
    with pytest.raises(NotFoundError):
        list(study._read_columns([1]))
