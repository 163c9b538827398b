"""Checks of the fields that say what a request is about."""

import re
from collections.abc import Sized

from manypeaks.common.wire import MAX_BATCH, STUDY_PREFIX
from manypeaks.engine.core.problem import SpecError
from manypeaks.v1 import study_service_pb2 as pb

MAX_ID = 128
"""The most characters in a study's id, a request id, a trial id or a worker's name."""
_STUDY_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


def check_study_id(field: str, study_id: str) -> str:
    """Return the id if it is valid, and otherwise raise `SpecError` for `field`.

    An id becomes part of Redis keys and folder names, so it may hold no character that has a
    meaning in either.
    """
    if len(study_id) > MAX_ID or not _STUDY_ID.fullmatch(study_id):
        raise SpecError(
            field,
            f"a study's name must be 1 to {MAX_ID} ASCII letters, digits, '.', '_' and '-', "
            f"starting with a letter or digit, not {study_id!r}",
        )
    return study_id


def study_id_in(field: str, name: str) -> str:
    """Return the id in a name of the form `studies/ID`, or raise `SpecError` for `field`."""
    if not name.startswith(STUDY_PREFIX):
        raise SpecError(field, f"must have the form '{STUDY_PREFIX}NAME', not {name!r}")
    return check_study_id(field, name.removeprefix(STUDY_PREFIX))


def check_batch(field: str, batch: Sized) -> None:
    """Raise `SpecError` for `field` if the batch has more entries than one call may carry."""
    if len(batch) > MAX_BATCH:
        raise SpecError(field, f"there must be at most {MAX_BATCH:,}, not {len(batch):,}")


def check_ask(prefix: str, request: pb.AskTrialsRequest) -> None:
    """Raise `SpecError` if an ask is wrong. `prefix` is the path of the ask within its request."""
    if request.count < 0:
        raise SpecError(f"{prefix}count", f"must not be negative, but is {request.count}")
    if len(request.request_id) > MAX_ID:
        raise SpecError(f"{prefix}request_id", f"must be at most {MAX_ID} characters")
    if request.wait.seconds < 0 or request.wait.nanos < 0:
        raise SpecError(f"{prefix}wait", "must not be negative")
