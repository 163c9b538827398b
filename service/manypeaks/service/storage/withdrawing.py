"""Withdraws results, which a caller names by their ids or by the entries that imported them."""

import struct
from collections import defaultdict

from manypeaks.service.storage import imports, records
from manypeaks.service.storage.locating import Locator, Stored
from manypeaks.service.storage.store import Store
from manypeaks.service.studies.definition import Definition
from manypeaks.v1 import study_service_pb2 as pb


def withdraw(
    store: Store, locator: Locator, definition: Definition, request: pb.WithdrawTrialsRequest
) -> pb.WithdrawTrialsResponse:
    """Withdraw what a request names, and count what became of it. Raises as `Store.withdraw` does.

    A wrong entry among its `trials` raises `SpecError`, as it would in an import.
    """
    entries = imports.to_entries(definition, request.trials)
    results = [each for each in entries if each.kind]
    at_points: dict[bytes, list[Stored]] = defaultdict(list)
    if results:
        for number, record in locator.trials_with(definition, [each.record for each in results]):
            if records.outcome_in(definition, record)[0].isupper():
                at_points[record[: len(results[0].record)]].append((number, record))
    matched: dict[str, None] = dict.fromkeys(request.trial_ids)
    differing, unmatched = [], len(entries) - len(results)
    for entry in results:
        trials = [records.to_trial(definition, *each) for each in at_points[entry.record]]
        if same := [each.id for each in trials if _has_outcome(each, entry)]:
            matched |= dict.fromkeys(same)
        else:
            unmatched += 1
            differing += [each.id for each in trials if each.state != pb.Trial.STATE_WITHDRAWN]
    response = store.withdraw(definition, list(matched), entries)
    response.unmatched = unmatched - response.dequeued
    standing = [each for each in dict.fromkeys(differing) if each not in matched]
    response.differing_trial_ids.extend(standing[: len(entries)])
    return response


def _has_outcome(trial: pb.Trial, entry: imports.Entry) -> bool:
    if entry.kind == b"f":
        return not trial.HasField("value")
    return trial.HasField("value") and (trial.value,) == struct.unpack("<d", entry.payload)
