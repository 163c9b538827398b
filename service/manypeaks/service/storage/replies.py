"""The values that pass to and from the store, and their decoding from the scripts' replies."""

import struct
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from manypeaks.common.wire import TARGET_REACHED
from manypeaks.service.storage import records
from manypeaks.service.studies.definition import MAX_RESPONSE_BYTES, Definition
from manypeaks.service.studies.thresholds import Thresholds
from manypeaks.v1 import study_service_pb2 as pb

_ENDINGS = {
    b"active": (pb.Progress.STATE_ACTIVE, ""),
    b"spent": (pb.Progress.STATE_FINISHED, "the budget is spent"),
    b"exhausted": (pb.Progress.STATE_FINISHED, "every point of the space has been evaluated"),
    b"target": (pb.Progress.STATE_FINISHED, TARGET_REACHED),
    b"optima": (pb.Progress.STATE_FINISHED, "enough optima are found"),
    b"all_found": (
        pb.Progress.STATE_FINISHED,
        "probably all optima are found (an estimate, not a proof)",
    ),
    b"deadline": (pb.Progress.STATE_FINISHED, "the deadline has passed"),
    b"broken": (pb.Progress.STATE_FAILED, "the search broke down: "),
}


class Ask(NamedTuple):
    """A worker's request, and how many trials one call may lease to it."""

    most: int
    request: pb.AskTrialsRequest


class Leased(NamedTuple):
    """The outcome of one attempt to lease trials."""

    trials: list[pb.Trial]
    ended: bool
    """Whether the study has ended, so that the worker should stop asking."""
    short: bool
    """Whether a step of the search could have supplied more trials."""
    receipts: Sequence[pb.Receipt] = ()
    overtaken: bool = False
    """Whether this call's step took so long that another replica's step was saved first."""
    full: bool = False
    """Whether there are no trials because as many are pending as the study may have."""
    claim: "Claim | None" = None
    """The step that will supply the trials, if the attempt claimed it."""


class Saved(NamedTuple):
    """The encoded search as one step saved it, with the version that identifies that step."""

    version: bytes
    parts: Mapping[str, bytes]

    def size(self) -> int:
        """Return the number of bytes in its parts."""
        return sum(map(len, self.parts.values()))


class Repeat(NamedTuple):
    """The trial that repeats a value which reached the target before the noise was known."""

    number: int
    first_value: float


class Extent(NamedTuple):
    """Which trials a study had at one moment."""

    started: int
    """How many of the search's own trials had been handed out."""
    added: int
    """How many trials had been given negative numbers."""
    unfinished: frozenset[int]
    """The numbers of those that had been handed out, and had no result."""


class Snapshot(NamedTuple):
    """A saved search, and the results that have arrived since it was saved."""

    saved: Saved
    inbox: list[records.Told]
    thresholds: Thresholds | None
    """The study's tolerance and window, or None if they have never been changed."""
    repeat: Repeat | None
    tainted: Extent | None
    """What to rebuild the search from, if it has seen a result that was withdrawn since."""


class Standing(NamedTuple):
    """A study as Redis has it, whose `best` is the best single trial."""

    study: pb.Study
    noisy: bool | None
    """Whether repeats differ. It is None if results that the search has not seen could show it."""
    revision: tuple[bytes, int]
    """The search's version and the inbox's length, which change whenever a report could."""
    tainted: bool
    """Whether the search must be rebuilt. Until then, the study may lack its `best`."""


class Verdict(NamedTuple):
    """What the scripts need to know of a search's report, in order to tell when a study ends."""

    stop: bytes = b""
    """The serialised stopping rules under which `found` was counted."""
    found: int = 0
    """How many points count towards ending the study."""
    noisy: bool | None = None
    """Whether repeats differ, or None if a result that is still to come could show that."""
    undecided: bool = False
    """Whether nothing is known of the noise, so that reaching the target may be luck."""
    all_found: bool = False
    """Whether the rules end the study once all optima are probably found, and that is so."""

    def to_arguments(self) -> dict[str, Any]:
        """Return the arguments that a script passes to `note_verdict` in `lua/common.lua`."""
        noisy = b"" if self.noisy is None else int(self.noisy)
        return {
            "stop_rules": self.stop,
            "optima_found": self.found,
            "noisy": noisy,
            "undecided": int(self.undecided),
            "all_found": int(self.all_found),
        }


class Claim(NamedTuple):
    """The right to make the next step of a search, with everything that the step needs."""

    snapshot: Snapshot
    wanted: int
    """How many trials the step should propose."""
    limit: int
    """The most trials that the remaining budget allows it to propose."""
    pending: int
    """How many trials are leased to workers."""
    taken_a_second: int
    """The rate at which workers took the trials of the last step."""
    stop: bytes
    """The study's stopping rules, as a serialised `Stop` message."""


class Step(NamedTuple):
    """What a step of the search has produced, ready to be saved."""

    parts: Mapping[str, bytes]
    trials: Mapping[int, bytes]
    """The record of each new trial, by its number."""
    exhausted: bool
    """Whether the search has no point left to propose."""
    reserve: int | None = None
    """The next step is due when only this many trials are left ready. It is None for a step that
    only observed results."""
    verdict: Verdict = Verdict()


def to_standing(definition: Definition, reply: list[Any]) -> Standing:
    """Build a study's message from its definition and the reply of `lua/progress.lua`."""
    state, cause, budget, completed, failed, pending, imported, stop, best, failure = reply[:10]
    changed, noisy, version, backlog, infeasible, withdrawn, withdrawn_imports, tainted = reply[10:]
    study = pb.Study(stop=pb.Stop.FromString(stop) if stop else None)
    study.MergeFrom(definition.study)
    study.budget = budget
    if thresholds := Thresholds.from_bytes(changed):
        thresholds.write_to(study)
    if state == b"optima" and not study.stop.optima:
        state = b"target"  # See `note_verdict` in lua/common.lua.
    progress = pb.Progress(
        state=_ENDINGS[state][0],
        end_reason=_ENDINGS[state][1] + cause.decode(),
        completed=completed,
        failed=failed - withdrawn,
        withdrawn=withdrawn + withdrawn_imports,
        spent=completed + failed,
        pending=pending,
        imported=imported,
        infeasible=infeasible,
        best=records.to_trial(definition, *best) if best else None,
        last_failure=records.to_trial(definition, *failure) if failure else None,
    )
    study.progress.CopyFrom(progress)
    if progress.best.outputs and study.ByteSize() > MAX_RESPONSE_BYTES:
        study.progress.best.ClearField("outputs")
    return Standing(study, bool(int(noisy)) if noisy else None, (version, backlog), bool(tainted))


def to_trials(definition: Definition, found: list[Any]) -> list[pb.Trial]:
    """Build a message for each trial in a reply, from the arguments of `records.to_trial`."""
    return [records.to_trial(definition, *each) for each in found]


def to_claim(cached: Saved, reply: list[Any]) -> Claim | None:
    """Decode the reply of `claim_step` in `lua/claiming.lua`."""
    return Claim(to_snapshot(cached, *reply[-1]), *reply[:-1]) if reply else None


def to_snapshot(
    cached: Saved,
    version: bytes,
    inbox: list[bytes],
    flat: list[bytes],
    thresholds: bytes,
    repeat_number: int,
    first_value: bytes,
    extent: list[Any],
) -> Snapshot:
    """Decode a script's snapshot. The script omits the parts if `cached` already has them."""
    if version != cached.version:
        cached = Saved(version, dict(zip(map(bytes.decode, flat[::2]), flat[1::2], strict=True)))
    told = [records.to_told(entry) for entry in inbox]
    repeat = Repeat(repeat_number, *struct.unpack("<d", first_value)) if repeat_number else None
    tainted = Extent(extent[0], extent[1], frozenset(map(int, extent[2]))) if extent else None
    return Snapshot(cached, told, Thresholds.from_bytes(thresholds), repeat, tainted)
