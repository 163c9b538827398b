"""Recognises the ways in which a replica says that it is too old for a call."""

import re

import grpc
from google.rpc import error_details_pb2, status_pb2

from manypeaks.common.wire import LEAST_FORMAT, NEEDS_FORMAT, NEWER_FORMAT

_NEWER_FORMAT = re.compile(
    r"(study '.*' is stored|the search was saved) in format \d+, .*: upgrade manypeaks"
    r"|the saved \w+ has .*, which needs a newer manypeaks"
    r"|the saved state is a \w+, not a \w+"
)
"""The messages with which the first release refuses a newer format. Its status is a plain
FAILED_PRECONDITION, so only the wording tells these refusals from those that are final."""
_MOVED_SEARCH = "the store cannot serve this now: WRONGTYPE"
"""How the first release fails to read a search that a later replica has taken over."""
_NEW_KEYS = {
    f"study.algorithm.{NEEDS_FORMAT}: ": "window, noise, periodic and step",
    f"study.algorithm.{LEAST_FORMAT}: ": "objective, constraints and fit",
}
"""How an older replica refuses to create a study with keys that it would otherwise ignore."""
_NEW_UPDATE = re.compile(r"update_mask: only budget and stop can change, not (tolerance|window)")


def too_old(code: grpc.StatusCode, status: status_pb2.Status) -> str | None:
    """If another replica might serve a call that this one was too old for, say why it was."""
    message: str = status.message
    if code == grpc.StatusCode.FAILED_PRECONDITION:
        return message if not status.details and _NEWER_FORMAT.fullmatch(message) else None
    if code == grpc.StatusCode.INVALID_ARGUMENT:
        for start, keys in _NEW_KEYS.items():
            if message.startswith(start):
                return f"the server is too old for {keys}: upgrade manypeaks"
        if _NEW_UPDATE.match(message):
            return "the server is too old to change a tolerance or a window: upgrade manypeaks"
    if code != grpc.StatusCode.UNAVAILABLE:
        return None
    if message.startswith(_MOVED_SEARCH):
        return "a newer replica has taken over this study's search: upgrade manypeaks"
    info = error_details_pb2.ErrorInfo()
    marked = any(each.Unpack(info) and info.reason == NEWER_FORMAT for each in status.details)
    return message if marked else None


def lacks_method(error: grpc.RpcError) -> str | None:
    """If gRPC itself refused a call because the replica has no such method, say so."""
    if error.code() == grpc.StatusCode.UNIMPLEMENTED and error.details() == "Method not found!":
        return "the server is too old for this call: upgrade manypeaks"
    return None
