"""The bytes of a stored trial and of an inbox entry. `lua/common.lua` reads and writes them too.

A trial's record is a 12-character tag, then a float64 for each parameter. Finishing appends a kind,
the time in milliseconds as a float64, and a payload. The kind is `v` with a float64 value, `i` with
a value if the trial is infeasible, `f` with a reason, or `x` with a reason if its leases ran out.
A withdrawn result has `w`, with "withdrawn value: " or "withdrawn failure: " and then what it was,
as text. An imported result has its kind in upper case. All numbers are little-endian. Any outputs
are stored apart from the record, as `outputs.py` describes.

The search's trials are numbered from 1 upwards. Imported ones, and the repeat that checks a
target, are numbered from -1 downwards. Their ids have `i` for the minus sign. A holder is the ask's
request id in hex, its time in milliseconds and its worker's name, with spaces between.

An inbox entry is the trial's number and its value (NaN if it failed), as float64. If the search
did not propose the trial, or has already been told that it failed, its parameters follow.
"""

import hashlib
import math
import struct
from typing import NamedTuple

import numpy as np

from manypeaks.common.seeds import trial_seed
from manypeaks.common.wire import MEAN_PREFIX
from manypeaks.engine.core.arrays import Vector
from manypeaks.engine.driver.report import Optimum
from manypeaks.service.storage import outputs
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb

TAG_LENGTH = 12


class Told(NamedTuple):
    """A result from a study's inbox, which the search has not yet observed."""

    number: int
    value: float
    """The objective value, or NaN if the trial failed."""
    unexpected_values: Vector | None
    """The parameter values, if the search is not waiting for this trial. That is the case for an
    imported trial, and for a value that arrives after its trial was given up as failed."""


def new_record(definition: Definition, values: Vector) -> bytes:
    """Return the record of a pending trial with these parameter values.

    The record's tag is a hash of the study's uid and the point, and becomes part of the trial's id.
    So an id can never come to mean another point, even if Redis loses writes and a trial number is
    used again.
    """
    point = values.astype("<f8").tobytes()
    digest = hashlib.blake2b(point, key=definition.uid.encode(), digest_size=TAG_LENGTH // 2)
    return digest.hexdigest().encode() + point


def values_in(definition: Definition, record: bytes) -> tuple[float, ...]:
    """Return the parameter values in a record."""
    return struct.unpack_from(f"<{len(definition.names)}d", record, TAG_LENGTH)


def trial_id(number: int, tag: bytes) -> str:
    """Return the id of the trial with this number, whose record begins with this tag."""
    return f"{str(number).replace('-', 'i')}-{tag.decode()}"


def outcome_in(definition: Definition, record: bytes) -> tuple[bytes, float]:
    """Return a record's kind, which is empty while it is pending, and its value or else NaN."""
    at = TAG_LENGTH + 8 * len(definition.names)
    kind = record[at : at + 1]
    return kind, struct.unpack("<d", record[-8:])[0] if kind and kind in b"vViI" else math.nan


def to_trial(
    definition: Definition, number: int, record: bytes, stored: bytes = b"", holder: bytes = b""
) -> pb.Trial:
    """Turn a record and its `stored` outputs into a message.

    `holder` says who has a pending trial, and since when.
    """
    values = values_in(definition, record)
    trial = pb.Trial(id=trial_id(number, record[:TAG_LENGTH]), state=pb.Trial.STATE_PENDING)
    definition.fill_params(trial.params, values)
    if outcome := record[TAG_LENGTH + 8 * len(values) :]:
        kind, milliseconds = struct.unpack_from("<cd", outcome)
        trial.end_time.FromMilliseconds(int(milliseconds))
        trial.imported = kind.isupper()
        if stored:
            outputs.fill(trial.outputs, arrays := outputs.decode(stored))
        if kind in b"iI":
            trial.infeasible = True
            trial.violations.update(definition.broken_sums(np.array(values)))
            trial.violations.update(definition.goal.assess(arrays).violations if stored else {})
        if kind in b"vViI":
            trial.state = pb.Trial.STATE_COMPLETED
            [trial.value] = struct.unpack("<d", outcome[9:])
        elif kind in b"wW":
            trial.state = pb.Trial.STATE_WITHDRAWN
            heading, _, text = outcome[9:].decode().partition(": ")
            if heading == "withdrawn value":
                trial.value = float(text)
            else:
                trial.failure_reason = text
        else:
            trial.state = pb.Trial.STATE_FAILED
            trial.failure_reason = outcome[9:].decode()
    elif b" " in holder:
        _, began, trial.worker = holder.decode().split(" ", 2)
        trial.start_time.FromMilliseconds(int(began))
    if not trial.imported:
        trial.seed = trial_seed(definition.study.seed, number)
    return trial


def to_estimate(definition: Definition, best: Optimum, one: pb.Trial | None) -> pb.Trial:
    """Turn the best point of a noisy search into the message that `Progress.best` holds.

    It is no single trial, but it needs an id, since released clients take none to mean no best.
    It takes its outputs from `one` of the trials at that point.
    """
    tag = new_record(definition, best.x)[:TAG_LENGTH].decode()
    trial = pb.Trial(
        id=MEAN_PREFIX + tag, state=pb.Trial.STATE_COMPLETED, value=best.value, error=best.error
    )
    definition.fill_params(trial.params, best.x.tolist())
    if one:
        trial.outputs.MergeFrom(one.outputs)
    return trial


def to_told(entry: bytes) -> Told:
    """Decode one entry of a study's inbox."""
    number, value, *values = struct.unpack(f"<{len(entry) // 8}d", entry)
    return Told(int(number), value, np.array(values) if values else None)
