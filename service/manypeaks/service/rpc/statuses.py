"""The one place where errors become gRPC status codes."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager

import grpc
import redis
from google.rpc import error_details_pb2, status_pb2
from grpc_status import rpc_status

from manypeaks.common.wire import NEWER_FORMAT, SERVICE_NAME, shorten
from manypeaks.engine.core.codec import FormatError
from manypeaks.engine.core.problem import SpecError
from manypeaks.service import errors

log = logging.getLogger("manypeaks.service.statuses")

_CODES: dict[type[Exception], grpc.StatusCode] = {
    SpecError: grpc.StatusCode.INVALID_ARGUMENT,
    errors.NoSuchStudyError: grpc.StatusCode.NOT_FOUND,
    errors.NameTakenError: grpc.StatusCode.ALREADY_EXISTS,
    errors.PreconditionError: grpc.StatusCode.FAILED_PRECONDITION,
    FormatError: grpc.StatusCode.FAILED_PRECONDITION,
    errors.NoTokenError: grpc.StatusCode.UNAUTHENTICATED,
    errors.ReadOnlyError: grpc.StatusCode.PERMISSION_DENIED,
    errors.BusyError: grpc.StatusCode.RESOURCE_EXHAUSTED,
    errors.StoppingError: grpc.StatusCode.UNAVAILABLE,
    # Whatever ails Redis (down, loading, full, read-only), workers should keep results and retry.
    redis.RedisError: grpc.StatusCode.UNAVAILABLE,
}

_MAX_MESSAGE_BYTES = 1200
"""A status travels in headers, and clients refuse headers of more than 8 KiB. The message is sent
twice, and escaping can triple its length."""


@contextmanager
def as_status(context: grpc.ServicerContext, private: bool = False) -> Iterator[None]:
    """End the call with the status that matches any exception raised in the `with` block.

    A study in a newer format gets UNAVAILABLE, which every released worker retries, because a newer
    replica may take the next attempt. The caller of a `private` server can reach no other replica,
    and so gets FAILED_PRECONDITION, which ends its attempts.
    """
    try:
        yield
    except Exception as error:
        context.abort_with_status(rpc_status.to_status(_status(error, private)))


def _status(error: Exception, private: bool) -> status_pb2.Status:
    code = next((code for kind, code in _CODES.items() if isinstance(error, kind)), None)
    message, newer_format = str(error), isinstance(error, errors.NewerFormatError | FormatError)
    if code is None:
        log.error("a call failed unexpectedly", exc_info=error)
        code, message = grpc.StatusCode.INTERNAL, "internal error: see the server's log"
    elif isinstance(error, redis.RedisError):
        message = f"the store cannot serve this now: {message}"
    elif newer_format and not private:
        code = grpc.StatusCode.UNAVAILABLE
    status = status_pb2.Status(code=code.value[0], message=_fit(message))
    if isinstance(error, SpecError):
        request = error_details_pb2.BadRequest()
        request.field_violations.add(field=_fit(error.key), description=_fit(error.cause))
        status.details.add().Pack(request)
    elif newer_format:
        status.details.add().Pack(
            error_details_pb2.ErrorInfo(reason=NEWER_FORMAT, domain=SERVICE_NAME)
        )
    return status


def _fit(text: str) -> str:
    return shorten(text, _MAX_MESSAGE_BYTES if text.isascii() else _MAX_MESSAGE_BYTES // 4)
