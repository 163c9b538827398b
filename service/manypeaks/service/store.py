"""Studies in Redis. Every change is one script from `lua/`, and so is atomic."""

import itertools
import secrets
import threading
from collections import OrderedDict
from collections.abc import Iterable, Mapping
from importlib import resources
from typing import Any, NamedTuple

import redis

from manypeaks.service import records
from manypeaks.service.definition import Definition
from manypeaks.service.errors import NoSuchStudyError, PreconditionError, StaleDefinitionError
from manypeaks.v1 import study_service_pb2 as pb

FORMAT = 1
"""Of the keys and records. The search's own state has a number too, in `engine/codec.py`."""
LEASES_ALLOWED = 3
"""A trial fails when this many leases have run out: it may be what kills its workers."""
CLAIM_MILLISECONDS = 5000
"""Longer than a step should take. It is also how long a study stalls if a replica dies in one."""
CACHED_STUDIES = 256

_KEYS = ("meta", "trials", "leases", "lapses", "holders", "requests", "inbox", "search")
_ENDINGS = {
    b"active": (pb.Progress.STATE_ACTIVE, ""),
    b"spent": (pb.Progress.STATE_FINISHED, "the budget is spent"),
    b"exhausted": (pb.Progress.STATE_FINISHED, "every point of the space has been evaluated"),
    b"broken": (pb.Progress.STATE_FAILED, "the search broke down: "),
}


class Leased(NamedTuple):
    trials: list[pb.Trial]
    ended: bool
    short: bool
    """A step of the search could have supplied more."""


class Saved(NamedTuple):
    """The search at one commit."""

    version: bytes
    parts: Mapping[str, bytes]


class Snapshot(NamedTuple):
    saved: Saved
    inbox: list[records.Told]


class Claim(NamedTuple):
    snapshot: Snapshot
    wanted: int
    limit: int


class Store:
    def __init__(self, connection: redis.Redis) -> None:
        self._redis = connection
        self._scripts = {name: connection.register_script(text) for name, text in _scripts()}
        self._definitions: OrderedDict[str, Definition] = OrderedDict()
        self._lock = threading.Lock()

    def create(self, definition: Definition, parts: Mapping[str, bytes]) -> Definition:
        """Store a study unless its name is taken, and return the one that has the name."""
        study = definition.study
        meta = {
            "format": FORMAT,
            "definition": study.SerializeToString(),
            "version": _new_version(),
            "budget": study.budget,
            "lease": study.lease.ToMilliseconds(),
            "point_bytes": 8 * len(study.parameters),
            "sign": -1 if study.goal == pb.GOAL_MAXIMIZE else 1,
        }
        self._run("create", definition, len(meta), *_flat(meta.items()), *_flat(parts.items()))
        return self._read_definition(definition.study_id)

    def definition(self, study_id: str, uid: str = "") -> Definition:
        """Possibly that of a study since deleted, which the next script will notice."""
        with self._lock:
            if (cached := self._definitions.get(study_id)) and uid in ("", cached.uid):
                self._definitions.move_to_end(study_id)
                return cached
        return self._read_definition(study_id)

    def study_ids(self) -> list[str]:
        """An index could not change atomically with a study on another shard, so this scans."""
        pattern = _keys("*")[0]
        before, after = pattern.split("*")
        keys = self._redis.scan_iter(match=pattern, count=10_000)
        return sorted({key.decode()[len(before) : -len(after)] for key in keys})

    def delete(self, study_id: str) -> None:
        self._forget(study_id)
        if not self._redis.unlink(*_keys(study_id)):
            raise NoSuchStudyError(study_id)

    def study(self, definition: Definition) -> pb.Study:
        state, cause, budget, completed, failed, pending, best, failure = self._run(
            "progress", definition
        )
        study = pb.Study()
        study.CopyFrom(definition.study)
        study.budget = budget
        progress = pb.Progress(
            state=_ENDINGS[state][0],
            end_reason=_ENDINGS[state][1] + cause.decode(),
            completed=completed,
            failed=failed,
            pending=pending,
            best=records.to_trial(definition, *best) if best else None,
            last_failure=records.to_trial(definition, *failure) if failure else None,
        )
        study.progress.CopyFrom(progress)
        return study

    def set_budget(self, definition: Definition, budget: int, only_raise: bool = False) -> None:
        if started := self._run("budget", definition, budget, int(only_raise)):
            raise PreconditionError(
                f"budget: cannot go down to {budget}, as {started} trials have been handed out"
            )

    def ask(self, definition: Definition, count: int, request_id: str, partial: bool) -> Leased:
        """Unless `partial`, lease nothing while a step of the search could supply more."""
        state, short, found = self._run(
            "ask", definition, count, request_id.encode().hex(), int(not partial), LEASES_ALLOWED
        )
        return Leased(_trials(definition, sorted(found)), state != b"active", bool(short))

    def tell(self, definition: Definition, results: Iterable[pb.Result]) -> list[pb.Receipt]:
        told = [(result.trial_id, *records.to_outcome(result)) for result in results]
        replies = self._run("tell", definition, *_flat(told))
        return [
            _receipt(definition, trial_id, *reply)
            for (trial_id, _, _), reply in zip(told, replies, strict=True)
        ]

    def renew(self, definition: Definition, trial_ids: Iterable[str]) -> list[str]:
        """Returns the ids that were not leased."""
        return [lost.decode() for lost in self._run("renew", definition, 0, *trial_ids)]

    def release(self, definition: Definition, trial_ids: Iterable[str]) -> None:
        self._run("renew", definition, 1, *trial_ids)

    def trials(
        self, definition: Definition, after: int, count: int, only_pending: bool
    ) -> tuple[list[pb.Trial], int]:
        """Some of the trials past number `after`, and the next `after` (0 at the end)."""
        last, found = self._run("trials", definition, after, count, int(only_pending))
        return _trials(definition, found), last

    def snapshot(self, definition: Definition, cached: Saved) -> Snapshot:
        return _snapshot(cached, *self._run("snapshot", definition, cached.version))

    def claim(self, definition: Definition, cached: Saved, count: int) -> Claim | None:
        """None if `count` trials are ready, or if another replica is making a step."""
        if not (reply := self._run("claim", definition, cached.version, count, CLAIM_MILLISECONDS)):
            return None
        wanted, limit, snapshot = reply
        return Claim(_snapshot(cached, *snapshot), wanted, limit)

    def commit(
        self,
        definition: Definition,
        base: Snapshot,
        parts: Mapping[str, bytes],
        trials: Mapping[int, bytes],
        exhausted: bool,
    ) -> Saved | None:
        """Save a step made from `base`. None if another step came first."""
        old, new = base.saved, Saved(_new_version(), parts)
        changed = [(name, part) for name, part in parts.items() if old.parts.get(name) != part]
        counts = len(base.inbox), int(exhausted), len(trials), len(changed)
        data = *_flat(trials.items()), *_flat(changed), *(old.parts.keys() - parts.keys())
        committed = self._run("commit", definition, old.version, new.version, *counts, *data)
        return new if committed else None

    def break_down(self, definition: Definition, base: Snapshot, reason: str) -> None:
        self._run("break_down", definition, base.saved.version, reason)

    def _run(self, script: str, definition: Definition, *args: Any) -> Any:
        try:
            return self._scripts[script](_keys(definition.study_id), [definition.uid, *args])
        except redis.ResponseError as error:
            if not str(error).startswith("GONE"):
                raise
        self._forget(definition.study_id)
        raise StaleDefinitionError(definition.study_id)

    def _read_definition(self, study_id: str) -> Definition:
        fields: Any = self._redis.hmget(_keys(study_id)[0], ["format", "definition", "created"])
        found, data, created = fields
        if found is None:
            raise NoSuchStudyError(study_id)
        if int(found) != FORMAT:
            raise PreconditionError(
                f"study {study_id!r} is stored in format {int(found)}, and this version of "
                f"manypeaks reads format {FORMAT}: upgrade manypeaks"
            )
        study = pb.Study.FromString(data)
        study.create_time.FromMilliseconds(int(created))
        with self._lock:
            cached = self._definitions.pop(study_id, None)
            definition = cached if cached and cached.uid == study.uid else Definition(study)
            self._definitions[study_id] = definition
            if len(self._definitions) > CACHED_STUDIES:
                self._definitions.popitem(last=False)
        return definition

    def _forget(self, study_id: str) -> None:
        with self._lock:
            self._definitions.pop(study_id, None)


def _keys(study_id: str) -> list[str]:
    """The braces put all of a study's keys on one shard of a Redis Cluster."""
    return [f"manypeaks:{{{study_id}}}:{key}" for key in _KEYS]


def _scripts() -> Iterable[tuple[str, str]]:
    folder = resources.files(__package__) / "lua"
    texts = {file.name.removesuffix(".lua"): file.read_text() for file in folder.iterdir()}
    common = texts.pop("common")
    for name, text in texts.items():
        # With a "#!" first line, a full or read-only Redis refuses a script before it starts.
        shebang, _, body = text.partition("\n")
        yield name, f"{shebang}\n{common}\n{body}"


def _new_version() -> bytes:
    """Random, since after a failover a counter could give two states one version."""
    return secrets.token_hex(12).encode()


def _flat(rows: Iterable[Iterable[Any]]) -> Iterable[Any]:
    return itertools.chain.from_iterable(rows)


def _trials(definition: Definition, found: list[Any]) -> list[pb.Trial]:
    return [records.to_trial(definition, number, record) for number, record in found]


def _snapshot(cached: Saved, version: bytes, inbox: list[bytes], flat: list[bytes]) -> Snapshot:
    if version != cached.version:
        cached = Saved(version, dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True)))
    return Snapshot(cached, [records.to_told(entry) for entry in inbox])


def _receipt(definition: Definition, trial_id: str, status: bytes, *standing: Any) -> pb.Receipt:
    receipt = pb.Receipt(trial_id=trial_id, status=pb.Receipt.Status.Value(status.decode()))
    if receipt.status == pb.Receipt.STATUS_UNKNOWN_TRIAL:
        receipt.message = f"study {definition.study_id!r} has no trial {trial_id!r}"
    elif receipt.status == pb.Receipt.STATUS_CONFLICT:
        first = records.to_trial(definition, *standing)
        outcome = f"has the value {first.value}" if first.HasField("value") else "failed"
        receipt.message = f"trial {trial_id} already {outcome}, and that result stands"
    return receipt
