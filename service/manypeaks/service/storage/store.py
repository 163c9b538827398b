"""Reads and changes studies in Redis.

Every change is one script from `lua/`, and so is atomic. A replica therefore keeps nothing that
another replica needs, and any replica can serve any call.
"""

import itertools
import secrets
import threading
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import redis
from cachetools import LRUCache

from manypeaks.common.wire import MAX_BATCH, format_needed
from manypeaks.engine.core.errors import SpecError
from manypeaks.service import metrics
from manypeaks.service.errors import (
    NewerFormatError,
    NoSuchStudyError,
    PreconditionError,
    StaleDefinitionError,
)
from manypeaks.service.storage import columns, imports
from manypeaks.service.storage.database import Database
from manypeaks.service.storage.receipts import Delivery
from manypeaks.service.storage.replies import (
    Ask,
    Claim,
    Leased,
    Saved,
    Snapshot,
    Standing,
    Step,
    Verdict,
    to_claim,
    to_snapshot,
    to_standing,
    to_trials,
)
from manypeaks.service.storage.scripts import FORMAT, KEYS, keys_of, load_scripts
from manypeaks.service.studies import stopping
from manypeaks.service.studies.definition import MAX_RESPONSE_BYTES, Definition
from manypeaks.service.studies.requests import MAX_ID
from manypeaks.service.studies.thresholds import Thresholds
from manypeaks.v1 import study_service_pb2 as pb

LEASES_ALLOWED = 3
"""A trial fails once this many of its leases have expired, since it may be killing its workers."""
CLAIM_MILLISECONDS = 5000
"""How long a claim on a step of the search lasts unless it is extended. It is also how long a study
stalls when a replica dies in the middle of a step."""
GRACE_SECONDS = 5
"""How long expired leases are kept after an outage. Their workers could not renew them during the
outage, and may have spent hours on the trials."""
CACHED_DEFINITION_BYTES = 2**25
"""The most bytes of definitions that a replica remembers. That of a fit includes its data."""
INBOX_PAGE_BYTES = 2**23
"""The most bytes of outputs that are read at once for a search. Redis serves no one else while it
copies them."""
STORE_ERRORS = (redis.RedisError, StaleDefinitionError)
"""What the methods of a `Store` raise through no fault of a study's search."""

_NO_ASK = Ask(0, pb.AskTrialsRequest())
_CONFIRMED = ("create", "budget", "stop", "thresholds", "import", "withdraw", "ask", "tell")
"""The scripts whose writes must reach Redis's own replicas before the caller is answered. A step
must only if it also leases trials."""


class Store:
    """The operations on the studies in one database. Threads may share it.

    A method that takes a `Definition` raises `StaleDefinitionError` if that study has since been
    deleted or has moved to another format. Any method may raise `redis.RedisError`, and its change
    may then have been made or not.

    `shared` says that this replica may be one of several that serve the same workers. It decides
    how replicas of the first release are kept from a search: see `take_over` in `lua/common.lua`.
    """

    def __init__(self, database: Database, shared: bool = True) -> None:
        self._database = database
        self._shared = int(shared)
        self._scripts = load_scripts()
        self._definitions: LRUCache[str, Definition] = LRUCache(
            CACHED_DEFINITION_BYTES, lambda definition: 1024 + definition.study.ByteSize()
        )
        self._troubles: LRUCache[str, float] = LRUCache(4096)
        """When Redis last failed a call about each study. The grace period counts from then."""
        self._started = time.monotonic()
        self._lock = threading.Lock()

    def create(
        self, definition: Definition, parts: Mapping[str, bytes], stop: pb.Stop
    ) -> Definition:
        """Store a new study, whose encoded search is `parts`, unless its name is taken.

        Returns the definition of the study that now has the name. Its uid shows whether it is the
        new one.
        """
        study = definition.study
        meta: dict[str, bytes | int] = {
            "format": format_needed(study),
            "created_by": FORMAT,
            "definition": study.SerializeToString(),
            "version": _new_version(),
            "budget": study.budget,
            "lease": study.lease.ToMilliseconds(),
            "point_bytes": 8 * len(study.parameters),
            "sign": -1 if study.goal == pb.GOAL_MAXIMIZE else 1,
        }
        if stop.ByteSize():
            # They are stored at once, so that a worker which joins at this moment changes nothing.
            meta |= stopping.to_arguments(stop) | {"found": 0}
            meta |= {} if study.HasField("noise") else {"undecided": 1}
        if study.noise:
            meta["noisy"] = 1
        pairs = *_flat(meta.items()), *_flat(parts.items())
        self._run("create", definition, shared=self._shared, meta_count=len(meta), rest=pairs)
        return self._read_definition(definition.study_id)

    def definition(self, study_id: str, uid: str = "") -> Definition:
        """Return a study's definition, from memory unless the one there has a different `uid`.

        A remembered definition may belong to a study that has since been deleted, which the next
        script will notice. Raises `NoSuchStudyError`, or `NewerFormatError` if this version cannot
        read the study.
        """
        with self._lock:
            if (cached := self._definitions.get(study_id)) and uid in ("", cached.uid):
                return cached
        return self._read_definition(study_id)

    def study_ids(self) -> list[str]:
        """Return the ids of all studies, in order.

        This scans the keys of every shard, because an index of studies could not be changed
        atomically with a study on another shard.
        """
        pattern = keys_of("*")[0]
        before, after = pattern.split("*")
        keys = _flat(each.scan_iter(pattern, 10_000) for each in self._database.primaries())
        return sorted({key.decode()[len(before) : -len(after)] for key in keys})

    def delete(self, study_id: str) -> None:
        """Delete a study and its trials. Raises `NoSuchStudyError` if there is none."""
        # Reading the definition refuses a newer format, which may have keys that this version would
        # leave behind.
        with suppress(NoSuchStudyError):
            self._read_definition(study_id)
        self._forget(study_id)
        keys = keys_of(study_id)
        if not self._database.call(keys[0], "UNLINK", *keys, confirm=True):
            raise NoSuchStudyError(study_id)

    def study(self, definition: Definition) -> pb.Study:
        """Return the study's message, with its present settings and progress."""
        return self.standing(definition).study

    def standing(self, definition: Definition) -> Standing:
        """Return the study's message, and what is known of its noise."""
        return to_standing(definition, self._run("progress", definition))

    def set_budget(self, definition: Definition, budget: int, only_raise: bool = False) -> None:
        """Change the budget. With `only_raise`, a lower budget is ignored.

        Raises `PreconditionError` if more trials than that have already been handed out.
        """
        if started := self._run("budget", definition, budget=budget, only_raise=int(only_raise)):
            raise PreconditionError(
                f"budget: cannot go down to {budget}, as {started} trials have been handed out"
            )

    def set_stop(self, definition: Definition, stop: pb.Stop, verdict: Verdict) -> None:
        """Replace the stopping rules. `verdict` is what has been found so far under them."""
        named: dict[str, Any] = {**stopping.to_arguments(stop), **verdict.to_arguments()}
        self._run("stop", definition, **named)

    def set_thresholds(
        self, definition: Definition, thresholds: Thresholds, verdict: Verdict
    ) -> None:
        """Replace the tolerance and the window. `verdict` is what has been found under them."""
        self._run(
            "thresholds",
            definition,
            thresholds=thresholds.to_bytes(),
            new_version=_new_version(),
            shared=self._shared,
            **verdict.to_arguments(),
        )

    def add(self, definition: Definition, entries: Iterable[imports.Entry]) -> tuple[int, int]:
        """Import results and points to try first, leaving out any that the study already has.

        Returns how many results and how many points were new.
        """
        results, points = self._run("import", definition, rest=_flat(entries))
        return results, points

    def withdraw(
        self, definition: Definition, trial_ids: Sequence[str], entries: Iterable[imports.Entry]
    ) -> pb.WithdrawTrialsResponse:
        """Withdraw the results of some trials, and forget that `entries` were ever imported.

        Raises `SpecError` or `PreconditionError`, and changes nothing, if one of the trials is
        unknown or has no result.
        """
        reply = self._run(
            "withdraw",
            definition,
            new_version=_new_version(),
            shared=self._shared,
            id_count=len(trial_ids),
            rest=(*_cut(trial_ids), *_flat(entry[:4] for entry in entries)),
        )
        if reply[1] == b"unknown":
            cause = f"study {definition.study_id!r} has no trial {reply[0].decode()!r}"
            raise SpecError("trial_ids", cause)
        if reply[1] == b"pending":
            raise PreconditionError(f"trial {reply[0].decode()} has no result to withdraw")
        return pb.WithdrawTrialsResponse(withdrawn=reply[0], dequeued=reply[1], repeated=reply[2])

    def ask(
        self,
        definition: Definition,
        ask: Ask,
        partial: bool,
        results: Sequence[pb.Result] = (),
        cached: Saved | None = None,
    ) -> Leased:
        """Lease trials that are ready. This never runs the search.

        If too few are ready and a step of the search could supply more, the reply is marked
        `short`, and has no trials unless `partial` is set. Any `results` are recorded first, in the
        same round trip and the same write to disk. If `cached` is given and the reply is short,
        that round trip also tries to `claim` the step.
        """
        delivery = Delivery(definition, results)
        try:
            replies, leased, claim = self._run(
                "ask",
                definition,
                **self._leasing(definition, ask),
                partial=int(partial),
                cached_version=cached.version if cached else b"",
                claim_milliseconds=CLAIM_MILLISECONDS,
                rest=delivery.arguments(),
            )
        except redis.OutOfMemoryError:
            if results:
                # A full Redis refuses the whole ask script, but it still runs the one that only
                # records results.
                self.tell(definition, results)
            raise
        return _to_leased(
            definition, leased, delivery.receipts(replies), cached and to_claim(cached, claim)
        )

    def tell(self, definition: Definition, results: Sequence[pb.Result]) -> list[pb.Receipt]:
        """Record results, and return a receipt for each in order. A repeat changes nothing."""
        delivery = Delivery(definition, results)
        return delivery.receipts(self._run("tell", definition, rest=delivery.arguments()))

    def renew(self, definition: Definition, trial_ids: Iterable[str]) -> list[str]:
        """Restart the leases of these trials, and return the ids of those that were not leased."""
        lost = self._run("renew", definition, releasing=0, rest=_cut(trial_ids))
        return [trial_id.decode() for trial_id in lost]

    def release(self, definition: Definition, trial_ids: Iterable[str]) -> None:
        """Hand back leased trials, so that the next ask can take them. Other ids are ignored."""
        self._run("renew", definition, releasing=1, rest=_cut(trial_ids))

    def trials(
        self, definition: Definition, after: int, count: int, request: pb.ListTrialsRequest
    ) -> tuple[list[pb.Trial], int]:
        """Look at up to `count` trials after number `after`, and return those that are asked for.

        The second value is the `after` of the next page. It is 0 after the last page, and 0 also
        asks for the first.
        """
        last, found = self._run(
            "trials",
            definition,
            after_number=after,
            count=count,
            wanted=pb.Trial.State.Name(request.state),
            show_withdrawn=int(request.show_withdrawn),
            room=MAX_RESPONSE_BYTES,
        )
        return to_trials(definition, found), last

    def columns(self, definition: Definition, numbers: Sequence[int]) -> pb.ReadColumnsResponse:
        """Return the finished trials among the first of these `numbers`, as many as fit."""
        reply = self._run("columns", definition, numbers, room=columns.ROOM)
        return columns.to_columns(definition, numbers, *reply)

    def index(self, definition: Definition, sign: int, known: int, count: int) -> bytes:
        """Return one page of a study's index, as `lua/index.lua` describes it."""
        page: bytes = self._run("index", definition, sign=sign, known=known, count=count)
        return page

    def records(
        self, definition: Definition, numbers: Sequence[int]
    ) -> Iterator[tuple[int, bytes]]:
        """Yield the number and the record of each of these trials that exists."""
        key = keys_of(definition.study_id)[KEYS.index("trials")]
        for start in range(0, len(numbers), MAX_BATCH):
            batch = numbers[start : start + MAX_BATCH]
            found = zip(batch, self._database.call(key, "HMGET", key, *batch), strict=True)
            yield from ((number, record) for number, record in found if record)

    def outputs(self, definition: Definition, numbers: Sequence[int]) -> Iterator[bytes]:
        """Yield the stored outputs of each of these trials, reading a page at a time."""
        start = 0
        while batch := numbers[start : start + MAX_BATCH]:
            yield from (page := self.page_of_outputs(definition, batch))
            start += len(page)

    def page_of_outputs(self, definition: Definition, numbers: Sequence[int]) -> list[bytes]:
        """Return the stored outputs of the first of these trials, and of as many more as fit.

        They are empty for a trial that has none.
        """
        found: list[bytes] = self._run("outputs", definition, numbers, room=INBOX_PAGE_BYTES)
        return found

    def backlog(self, definition: Definition) -> int:
        """Return how many results the search has not yet observed."""
        inbox = keys_of(definition.study_id)[KEYS.index("inbox")]
        return int(self._database.call(inbox, "LLEN", inbox))

    def snapshot(self, definition: Definition, cached: Saved) -> Snapshot:
        """Return the saved search and the results that it has not yet observed.

        If `cached` is still the current version, the snapshot holds that same object, and Redis
        does not send the search again.
        """
        reply = self._run("snapshot", definition, cached_version=cached.version)
        return to_snapshot(cached, *reply)

    def claim(self, definition: Definition, cached: Saved, count: int) -> Claim | None:
        """Reserve the next step of the search, for a worker that wants `count` trials.

        A `count` of 0 asks for a step that only catches up with the results. Returns None if no
        step is needed or possible, or if another replica is making one. End the claim with
        `commit`, `replace_search` or `abandon`, or else it expires after `CLAIM_MILLISECONDS`.
        """
        reply = self._run(
            "claim",
            definition,
            cached_version=cached.version,
            count=count,
            claim_milliseconds=CLAIM_MILLISECONDS,
        )
        return to_claim(cached, reply)

    def extend(self, definition: Definition, base: Snapshot) -> None:
        """Make the claim on a step that began from `base` last another `CLAIM_MILLISECONDS`."""
        version = base.saved.version
        self._run("extend", definition, base_version=version, claim_milliseconds=CLAIM_MILLISECONDS)

    def commit(
        self, definition: Definition, base: Snapshot, step: Step, ask: Ask | None = None
    ) -> tuple[Saved, Leased | None] | None:
        """Save a step that began from `base`, and return the search as it is now saved.

        Only the parts that changed are written. Any `ask` gets the trials that are then ready, in
        the same round trip, and they are the second value. Returns None, and changes nothing, if
        another step was saved first.
        """
        old, new = base.saved, Saved(_new_version(), step.parts)
        changed = [(name, part) for name, part in new.parts.items() if old.parts.get(name) != part]
        deleted = old.parts.keys() - new.parts.keys()
        reply = self._run(
            "commit",
            definition,
            confirm=ask is not None,
            **self._leasing(definition, ask or _NO_ASK),
            base_version=old.version,
            new_version=new.version,
            inbox_used=len(base.inbox),
            exhausted=int(step.exhausted),
            reserve="" if step.reserve is None else step.reserve,
            shared=self._shared,
            **step.verdict.to_arguments(),
            trial_count=len(step.trials),
            changed_part_count=len(changed),
            rest=(*_flat(step.trials.items()), *_flat(changed), *deleted),
        )
        if reply is None:
            return None
        return new, _to_leased(definition, reply) if ask else None

    def replace_search(
        self, definition: Definition, base: Snapshot, step: Step, best: int
    ) -> Saved | None:
        """Like `commit`, for a search that was rebuilt. `best` is its best trial's number, or 0."""
        assert base.tainted
        new = Saved(_new_version(), step.parts)
        committed = self._run(
            "rebuilt",
            definition,
            base_version=base.saved.version,
            started=base.tainted.started,
            new_version=new.version,
            inbox_used=len(base.inbox),
            exhausted=int(step.exhausted),
            best=best,
            optima=stopping.to_arguments(pb.Stop.FromString(step.verdict.stop))["optima"],
            **step.verdict.to_arguments(),
            rest=_flat(step.parts.items()),
        )
        return new if committed else None

    def abandon(self, definition: Definition, base: Snapshot, breakdown: str = "") -> None:
        """Give up the claim on a step. If `breakdown` is given, the study fails for that reason."""
        reason = breakdown.encode(errors="backslashreplace")
        self._run("abandon", definition, base_version=base.saved.version, breakdown=reason)

    def _leasing(self, definition: Definition, ask: Ask) -> dict[str, Any]:
        """Return the arguments of `lua/leasing.lua`."""
        return {
            "count": ask.most,
            "request_id": ask.request.request_id.encode().hex(),
            "worker": ask.request.worker[:MAX_ID],
            "leases_allowed": LEASES_ALLOWED,
            "in_grace": int(self._in_grace(definition)),
        }

    def _run(
        self,
        name: str,
        definition: Definition,
        rest: Iterable[Any] = (),
        confirm: bool = False,
        **named: Any,
    ) -> Any:
        """Run `lua/<name>.lua` on a study, and return its reply.

        `named` holds the arguments that the script names at its top, and `rest` follows them.
        """
        keys, study_id = keys_of(definition.study_id), definition.study_id
        script = self._scripts[name]
        named["uid"] = definition.uid
        arguments = [*(named[each] for each in script.argument_names), *rest]
        try:
            return self._database.run(script, keys, arguments, confirm or name in _CONFIRMED)
        except redis.RedisError as error:
            if not str(error).startswith("GONE"):
                self._note_trouble(study_id)
                raise
        self._forget(study_id)
        raise StaleDefinitionError(study_id)

    def _read_definition(self, study_id: str) -> Definition:
        meta, fields = keys_of(study_id)[0], ("format", "definition", "created", "created_by")
        try:
            found, data, created, created_by = self._database.call(meta, "HMGET", meta, *fields)
        except redis.RedisError:
            self._note_trouble(study_id)
            raise
        if found is None:
            raise NoSuchStudyError(study_id)
        if int(found) > FORMAT:
            raise NewerFormatError(
                f"study {study_id!r} is stored in format {int(found)}, and this version of "
                f"manypeaks reads format {FORMAT}: upgrade manypeaks"
            )
        study = pb.Study.FromString(data)
        if created_by is None:
            # The first release keeps these fields if a caller sends them, but searches without.
            for each in study.parameters:
                for bounds in each.real, each.integer:
                    if bounds.periodic or bounds.HasField("step"):
                        bounds.ClearField("periodic")
                        bounds.ClearField("step")
        study.create_time.FromMilliseconds(int(created))
        definition = Definition(study)
        with self._lock:
            self._definitions[study_id] = definition
        return definition

    def _forget(self, study_id: str) -> None:
        with self._lock:
            self._definitions.pop(study_id, None)

    def _note_trouble(self, study_id: str) -> None:
        with self._lock:
            self._troubles[study_id] = time.monotonic()

    def _in_grace(self, definition: Definition) -> bool:
        """Whether an outage has only just ended, so that workers may not yet have renewed."""
        with self._lock:
            since = self._troubles.get(definition.study_id, self._started)
        return time.monotonic() - since < min(GRACE_SECONDS, definition.lease_seconds)


def _new_version() -> bytes:
    """Return a random version. After a failover, a counter could give two states one version."""
    return secrets.token_hex(12).encode()


def _to_leased(
    definition: Definition,
    reply: list[Any],
    receipts: Sequence[pb.Receipt] = (),
    claim: Claim | None = None,
) -> Leased:
    """Decode the reply of `lease` in `lua/leasing.lua`, and count its expired leases."""
    state, short, found, expired, pending = reply
    if expired:
        metrics.EXPIRED_LEASES.inc(expired)
    trials = to_trials(definition, sorted(found, key=_in_order))
    full = pending >= definition.most_pending
    return Leased(trials, state != b"active", bool(short), receipts, full=full, claim=claim)


def _in_order(found: list[Any]) -> tuple[bool, int]:
    """Sort the points to try first, whose numbers are negative, before the search's own trials."""
    return found[0] > 0, abs(found[0])


def _cut(trial_ids: Iterable[str]) -> list[str]:
    """Shorten ids that are longer than any real one, so that replies stay small."""
    return [trial_id[:MAX_ID] for trial_id in trial_ids]


def _flat(rows: Iterable[Iterable[Any]]) -> Iterable[Any]:
    return itertools.chain.from_iterable(rows)
