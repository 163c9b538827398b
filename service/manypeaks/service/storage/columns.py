"""Turns many stored trials into the packed arrays of a `ReadColumns` reply.

A message for each trial costs about a hundred microseconds, which is too much for a reader of a
whole large study. Here the records are cut up by NumPy instead. `records.py` and `outputs.py` give
their layout.
"""

import json
from collections import defaultdict
from collections.abc import Iterator, Sequence

import numpy as np

from manypeaks.service.storage.records import TAG_LENGTH, trial_id
from manypeaks.service.studies.definition import MAX_RESPONSE_BYTES, Definition
from manypeaks.v1 import study_service_pb2 as pb

ROOM = MAX_RESPONSE_BYTES // 3
"""The most stored bytes behind one reply. An output with a short name takes over twice as
many in the reply, if no other trial has the same set of outputs."""


def to_columns(
    definition: Definition,
    numbers: Sequence[int],
    added: int,
    started: int,
    records: list[bytes],
    outputs: list[bytes],
) -> pb.ReadColumnsResponse:
    """Build the reply to a request for `numbers`. The other arguments are from `columns.lua`."""
    kind_at = TAG_LENGTH + 8 * len(definition.names)
    finished = [index for index, each in enumerate(records) if each and each[kind_at] not in b"wW"]
    unfinished = [number for number, record in zip(numbers, records, strict=False) if not record]
    read, records = len(records), [records[index] for index in finished]
    point = ("point", "<f8", (len(definition.names),))
    head = np.dtype([("tag", f"S{TAG_LENGTH}"), point, ("kind", "S1"), ("time", "<f8")])
    whole = np.dtype([*head.descr, ("value", "<f8")])
    size = whole.itemsize
    rows = np.frombuffer(b"".join([record[:size].ljust(size) for record in records]), whole)
    kinds = rows["kind"]
    completed = np.isin(kinds, [b"v", b"V", b"i", b"I"])
    return pb.ReadColumnsResponse(
        lowest=-added,
        highest=started,
        read=read,
        unfinished=unfinished,
        ids=[
            trial_id(numbers[index], tag)
            for index, tag in zip(finished, rows["tag"].tolist(), strict=True)
        ],
        states=np.where(completed, pb.Trial.STATE_COMPLETED, pb.Trial.STATE_FAILED).tolist(),
        imported=np.char.isupper(kinds.astype("U1")).tolist(),
        infeasible=np.isin(kinds, [b"i", b"I"]).tolist(),
        params=rows["point"].tobytes(),
        values=np.where(completed, rows["value"], np.nan).astype("<f8").tobytes(),
        end_times=(rows["time"] / 1000).astype("<f8").tobytes(),
        failure_reasons=[
            records[row][head.itemsize :].decode() for row in np.flatnonzero(~completed)
        ],
        outputs=_output_columns([outputs[index] for index in finished]),
    )


def _output_columns(stored: Sequence[bytes]) -> Iterator[pb.OutputColumn]:
    """Yield a column for each output of each group of trials whose outputs have the same shape."""
    groups: dict[bytes, list[int]] = defaultdict(list)
    for row, data in enumerate(stored):
        if data:
            groups[data[: data.index(b"\n") + 1]].append(row)
    for header, rows in groups.items():
        joined = b"".join([stored[row][len(header) :] for row in rows])
        numbers, end = (
            np.frombuffer(joined, "<f8").reshape(len(rows), len(joined) // 8 // len(rows)),
            0,
        )
        places = np.array(rows, "<u2").tobytes()
        for name, length in json.loads(header).items():
            start, end = end, end + (1 if length is None else length)
            if end > start:
                part = numbers[:, start:end]
                greatest = b"" if length is None else part.max(axis=1).tobytes()
                least = part.min(axis=1).tobytes()
                yield pb.OutputColumn(name=name, rows=places, least=least, greatest=greatest)
