"""Checks each call's token before its request is read."""

from collections.abc import Callable, Iterator
from typing import Any

import grpc
from google.protobuf.descriptor_pb2 import MethodOptions
from grpc_health.v1 import health
from grpc_reflection.v1alpha import reflection

from manypeaks.common.credentials import HEADER, SCHEME
from manypeaks.common.wire import METHODS
from manypeaks.service import errors
from manypeaks.service.rpc.access.tokens import Role, Tokens
from manypeaks.service.rpc.statuses import as_status

_HEALTH = f"/{health.SERVICE_NAME}/"
_READING = {f"/{reflection.SERVICE_NAME}/ServerReflectionInfo"} | {
    path
    for path, method in METHODS.items()
    if method.GetOptions().idempotency_level == MethodOptions.NO_SIDE_EFFECTS
}
"""The methods that a read-only token may call. Any other needs a read-write token, so a new method
is closed to readers until the proto marks it as having no side effects."""


class Guard(grpc.ServerInterceptor):
    """Refuses each call whose bearer token does not allow it. Health checks need no token.

    `tokens` is called for every check, so that a change of tokens applies at once.
    """

    def __init__(self, tokens: Callable[[], Tokens]) -> None:
        self._tokens = tokens

    def intercept_service(
        self, continuation: Callable[..., Any], handler_call_details: grpc.HandlerCallDetails
    ) -> Any:
        """Return the call's own handler if its token allows it, or else one that refuses it."""
        call = handler_call_details
        if call.method.startswith(_HEALTH):
            return continuation(call)
        if objection := self._objection(call):
            # gRPC starts this kind of handler without waiting for a request.
            return grpc.stream_unary_rpc_method_handler(
                lambda _, context: _refuse(objection, context)
            )
        handler = continuation(call)
        if handler and handler.unary_stream:
            return handler._replace(unary_stream=self._rechecked(call, handler.unary_stream))
        return handler

    def _objection(self, call: grpc.HandlerCallDetails) -> Exception | None:
        header = next((value for key, value in call.invocation_metadata if key == HEADER), "")
        scheme, _, token = str(header).partition(" ")
        if scheme.lower() != SCHEME.lower():
            return errors.NoTokenError("this server needs a bearer token")
        if (role := self._tokens().role_of(token.strip())) is None:
            return errors.NoTokenError("this server does not know that token")
        if role is Role.READ_ONLY and call.method not in _READING:
            return errors.ReadOnlyError("that token is read-only")
        return None

    def _rechecked(
        self, call: grpc.HandlerCallDetails, stream: Callable[..., Iterator[Any]]
    ) -> Callable[..., Iterator[Any]]:
        """Check the token again before each message, since it may be revoked during a stream."""

        def checked(request: Any, context: grpc.ServicerContext) -> Iterator[Any]:
            for response in stream(request, context):
                if objection := self._objection(call):
                    _refuse(objection, context)
                yield response

        return checked


def _refuse(objection: Exception, context: grpc.ServicerContext) -> None:
    with as_status(context):
        raise objection
