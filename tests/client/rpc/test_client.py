import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from decimal import Decimal

import numpy as np
import pytest

from manypeaks.client import Client, InvalidError, ManypeaksError, NotFoundError, UnavailableError
from tests.support.leases import assert_leases_are_kept, renew_often
from tests.support.problems import points_of, spec, undisturbed_points, work
from tests.support.processes import free_port


def test_the_client_and_the_commands_start_without_numpy():
    code = "import sys, manypeaks.cli.commands; print({'numpy', 'redis'} & set(sys.modules))"
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "set()\n"


def test_leaving_the_loop_hands_back_what_was_not_told(client):
    study = client.open_study(spec())
    done = work(study, limit=3)
    assert study.status().pending == 0
    with pytest.raises(ZeroDivisionError):
        work(study, lambda x, y: 1 / 0)
    assert study.status().pending == 0
    assert points_of(done + work(study)) == undisturbed_points(100)


def test_closing_the_client_hands_back_what_it_held(client, address):
    with Client(address) as leaving:
        loop = leaving.open_study(spec()).trials()
        trial = next(loop)
    assert client.study("test").ask()[0].id == trial.id
    with pytest.raises(ManypeaksError, match="closed"):
        trial.tell(1)


def test_a_batch_can_be_kept_past_its_lease(client, stub, store):
    renew_often(study := client.open_study(spec(budget=2)))
    batch = study.ask(2)
    with ThreadPoolExecutor() as pool, study.renewing(batch):
        assert_leases_are_kept(store.redis, stub)
        rival = pool.submit(study.ask)
        study.tell({trial.id: 1 for trial in batch})
    assert rival.result() == []


def test_any_real_number_is_a_value_and_any_text_a_reason(client):
    study = client.open_study(spec())
    values = [np.float32(0.5), np.array([0.5]), Decimal("0.5"), np.complex128(1j), np.ones(2)]
    *batch, last = study.ask(6)
    study.tell({trial.id: value for trial, value in zip(batch, values, strict=True)})
    last.fail(b"caf\xe9 \0".decode(errors="surrogateescape"))
    assert [each.value for each in study.list_trials()] == [0.5, 0.5, 0.5, None, None, None]
    assert study.status().last_failure.failure_reason == "caf\\udce9 \0"


def test_a_batch_larger_than_one_message_is_told_whole(client):
    study = client.open_study(spec(budget=2500, algorithm={"name": "random"}))
    batch = [trial for _ in range(3) for trial in study.ask(2500)]
    assert study.tell({trial.id: 1 for trial in batch}) == []
    assert study.status().completed == 2500


def test_errors_name_the_key_as_the_study_file_does(client):
    with pytest.raises(InvalidError, match=r"^parameters.x: low \(2.0\) is above high \(1.0\)$"):
        client.open_study(spec(parameters={"x": {"low": 2, "high": 1}}))
    with pytest.raises(InvalidError, match=r"^name: .* not 'my study'$"):
        client.open_study(spec(name="my study"))
    with pytest.raises(NotFoundError, match="no study 'test'"):
        client.delete_study("test")
    with pytest.raises(InvalidError, match="count"):
        client.open_study(spec()).ask(0)


def test_an_absent_server_is_named():
    address = f"127.0.0.1:{free_port()}"
    with Client(address, patience=0.2) as client, pytest.raises(UnavailableError, match=address):
        client.list_studies()
