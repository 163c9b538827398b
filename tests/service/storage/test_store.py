"""How studies live in Redis."""

import pytest
from redis.crc import key_slot

from manypeaks.client import ConflictError
from manypeaks.engine.core import codec
from manypeaks.engine.driver.search import Search
from manypeaks.service.storage import records, scripts
from manypeaks.service.storage import store as store_module
from manypeaks.service.storage.connection import connect
from manypeaks.service.storage.replies import Saved, Step
from manypeaks.service.storage.store import Store
from tests.support.problems import himmelblau, points_of, spec, undisturbed_points, work

NOTHING = Saved(b"", {})


def test_a_studys_keys_share_a_slot_and_go_when_it_is_deleted(client, store):
    study = client.open_study(spec(lease=0.1, budget=3))
    first, *_ = study.ask(3)
    first.tell(1)
    study.ask(3)
    study.import_trials([{"params": {"x": 1, "y": 1}}])
    keys = store.redis.keys()
    assert len(keys) == len(scripts.KEYS)
    assert len({key_slot(key) for key in keys}) == 1
    client.delete_study("test")
    assert store.redis.keys() == []


@pytest.mark.slow
def test_a_finished_study_keeps_no_bookkeeping(client, store):
    work(client.open_study(spec(budget=600)))
    kinds = {key.rpartition(b":")[2] for key in store.redis.scan_iter()}
    assert kinds == {b"meta", b"trials", b"search", b"state", b"inbox"}
    parts = {k.decode(): v for k, v in store.redis.hgetall("manypeaks:{test}:state").items()}
    assert codec.encode(codec.decode(parts, Search)) == parts


def test_a_step_that_outlives_its_claim_is_redone_and_then_discarded(client, store, monkeypatch):
    study = client.open_study(spec())
    paused = Store(connect(store.url))
    definition = paused.definition("test")
    with monkeypatch.context() as patch:
        patch.setattr(store_module, "CLAIM_MILLISECONDS", 3_600_000)
        claim = paused.claim(definition, NOTHING, 50)
    assert paused.claim(definition, NOTHING, 1) is None
    # The claim now has at most a second left, which the next ask must wait out.
    seconds, _ = store.redis.time()
    for field in "claimed_until", "claim":
        store.redis.hset("manypeaks:{test}:meta", field, 1000 * (seconds + 1))
    done = work(study, limit=5)

    search = codec.decode(claim.snapshot.saved.parts, Search)
    trials = {n: records.new_record(definition, -x) for n, x in search.propose(50, 50).items()}
    assert (
        paused.commit(definition, claim.snapshot, Step(codec.encode(search), trials, False, 0))
        is None
    )
    assert points_of(done + work(study)) == undisturbed_points(100)


def test_a_step_adds_one_round_trip_to_a_trial(client, store, monkeypatch):
    study, run, names = client.open_study(spec()), Store._run, []
    work(study, limit=3)

    def noting(self, name, *arguments, **named):
        names.append(name)
        return run(self, name, *arguments, **named)

    monkeypatch.setattr(Store, "_run", noting)
    assert len(work(study)) == 97
    assert set(names) - {"renew"} == {"ask", "commit"}
    assert names.count("ask") == 1 + 97 + 1  # The last finds that the study has ended.


def test_a_step_may_save_more_parts_than_lua_can_pass_at_once(client, store):
    client.open_study(spec())
    writer = Store(connect(store.url))
    definition = writer.definition("test")
    parts = {f"part {index}": b"%d" % index for index in range(5001)}
    base = writer.claim(definition, NOTHING, 1).snapshot
    writer.commit(definition, base, Step(parts, {}, False))
    assert writer.snapshot(definition, NOTHING).saved.parts == parts


def test_an_id_keeps_its_point_when_redis_goes_back_in_time(client, store):
    study = client.open_study(spec())
    work(study, limit=20)
    behind = {key: store.redis.dump(key) for key in store.redis.scan_iter()}
    lost = work(study)
    store.redis.flushall()
    for key, dump in behind.items():
        store.redis.restore(key, 0, dump)
    redone = {trial.id: trial.params for trial in work(study, lambda x, y: -himmelblau(x, y))}
    assert len(redone) == 80
    assert all(redone.get(trial.id, trial.params) == trial.params for trial in lost)
    assert lost[-1].id not in redone
    assert "has no trial" in lost[-1].tell(0).reason


def test_a_step_that_raises_fails_that_study_only(client, monkeypatch):
    broken, healthy = client.open_study(spec()), client.open_study(spec(name="other"))
    done = work(broken, limit=5)
    [last] = broken.ask()
    with monkeypatch.context() as patch:
        patch.setattr(Search, "propose", lambda *_: 1 / 0)
        assert broken.ask() == []
    assert broken.status().state == "failed"
    assert "ZeroDivisionError" in broken.status().end_reason
    assert last.tell(himmelblau(**last.params)) is None
    assert len(list(broken.list_trials("completed"))) == 6
    assert len(work(healthy)) == 100
    broken.set_budget(101)
    assert points_of([*done, last, *work(broken)]) == undisturbed_points(101)


def test_a_damaged_search_fails_its_study_and_leaves_the_trials_readable(
    client, store, cli, address
):
    study, healthy = client.open_study(spec()), client.open_study(spec(name="other"))
    work(study, limit=31)
    store.redis.hset("manypeaks:{test}:state", "state", "{")
    store.redis.hset("manypeaks:{test}:meta", "version", "changed")
    with pytest.raises(ConflictError, match=r"JSONDecodeError.*trials can still be listed"):
        study.optima()
    done = 31 + len(work(study))
    assert len(list(study.list_trials("completed"))) == done < 100
    shown = cli("show", "test", "--server", address).stdout
    assert "failed (the search broke down: JSONDecodeError" in shown
    assert len(work(healthy)) == 100
