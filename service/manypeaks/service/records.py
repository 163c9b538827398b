"""The bytes of a stored trial and of an inbox entry. `lua/common.lua` reads and writes them too.

A trial's record is a 12-character tag, then a float64 for each parameter. Finishing appends a kind,
the time in milliseconds as a float64, and a payload. The kind is `v` with a float64 value, `f` with
a reason, or `x` with a reason if its leases ran out. All numbers are little-endian.

An inbox entry is the trial's number and its value (NaN if it failed), as float64. If the search
has already been told that the trial failed, its parameters follow.
"""

import hashlib
import math
import struct
from typing import NamedTuple

import numpy as np

from manypeaks.engine.arrays import Vector
from manypeaks.service.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.wire import shorten

_TAG_LENGTH = 12


class Told(NamedTuple):
    number: int
    value: float
    late_values: Vector | None


def new_record(definition: Definition, values: Vector) -> bytes:
    """The tag ties an id to its study and point, whatever becomes of the counter beside it."""
    point = values.astype("<f8").tobytes()
    digest = hashlib.blake2b(point, key=definition.uid.encode(), digest_size=_TAG_LENGTH // 2)
    return digest.hexdigest().encode() + point


def to_trial(definition: Definition, number: int, record: bytes) -> pb.Trial:
    count = len(definition.study.parameters)
    trial = pb.Trial(id=f"{number}-{record[:_TAG_LENGTH].decode()}", state=pb.Trial.STATE_PENDING)
    definition.fill_params(trial.params, struct.unpack_from(f"<{count}d", record, _TAG_LENGTH))
    if outcome := record[_TAG_LENGTH + 8 * count :]:
        kind, milliseconds = struct.unpack_from("<cd", outcome)
        trial.end_time.FromMilliseconds(int(milliseconds))
        if kind == b"v":
            trial.state = pb.Trial.STATE_COMPLETED
            [trial.value] = struct.unpack("<d", outcome[9:])
        else:
            trial.state = pb.Trial.STATE_FAILED
            trial.failure_reason = outcome[9:].decode()
    return trial


def to_outcome(result: pb.Result) -> tuple[bytes, bytes]:
    """The kind and payload to store for a result."""
    if result.HasField("failure_reason"):
        return b"f", (shorten(result.failure_reason) or "no reason was given").encode()
    if not result.HasField("value"):
        return b"f", b"no value was told"
    if not math.isfinite(result.value):
        return b"f", f"the value was {result.value}".encode()
    return b"v", struct.pack("<d", result.value)


def to_told(entry: bytes) -> Told:
    number, value, *values = struct.unpack(f"<{len(entry) // 8}d", entry)
    return Told(int(number), value, np.array(values) if values else None)
