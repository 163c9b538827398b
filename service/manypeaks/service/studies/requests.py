"""Checks of the fields that say what a request is about."""

import re
from collections.abc import Sized

from manypeaks.common.wire import MAX_BATCH, STUDY_PREFIX
from manypeaks.engine.core.problem import SpecError
from manypeaks.v1 import study_service_pb2 as pb

MAX_ID = 128
_STUDY_ID = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]*")


def check_study_id(field: str, study_id: str) -> str:
    """An id goes into Redis keys and folder names, so it has nothing that either reads."""
    if len(study_id) > MAX_ID or not _STUDY_ID.fullmatch(study_id):
        raise SpecError(
            field,
            f"a study's name must be 1 to {MAX_ID} ASCII letters, digits, '.', '_' and '-', "
            f"starting with a letter or digit, not {study_id!r}",
        )
    return study_id


def study_id_in(field: str, name: str) -> str:
    if not name.startswith(STUDY_PREFIX):
        raise SpecError(field, f"must have the form '{STUDY_PREFIX}NAME', not {name!r}")
    return check_study_id(field, name.removeprefix(STUDY_PREFIX))


def check_batch(field: str, batch: Sized) -> None:
    if len(batch) > MAX_BATCH:
        raise SpecError(field, f"there must be at most {MAX_BATCH:,}, not {len(batch):,}")


def check_ask(prefix: str, request: pb.AskTrialsRequest) -> None:
    if request.count < 0:
        raise SpecError(f"{prefix}count", f"must not be negative, but is {request.count}")
    if len(request.request_id) > MAX_ID:
        raise SpecError(f"{prefix}request_id", f"must be at most {MAX_ID} characters")
    if request.wait.seconds < 0 or request.wait.nanos < 0:
        raise SpecError(f"{prefix}wait", "must not be negative")
