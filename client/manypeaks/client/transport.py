"""Makes calls under the proto's retry rules, and turns statuses into errors."""

import logging
import random
import threading
import time
from collections.abc import Callable, Iterator
from typing import Any, TypeVar

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from manypeaks.client import errors
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub

log = logging.getLogger("manypeaks.client")

CALL_SECONDS = 60
FIRST_CONTACT_SECONDS = 10
"""Patience with a server that has never answered, whose address may just be wrong."""
QUIET_SECONDS = 2
"""A longer outage is logged."""

_RETRIED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
_ERRORS: dict[grpc.StatusCode, type[errors.ManypeaksError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: errors.InvalidError,
    grpc.StatusCode.NOT_FOUND: errors.NotFoundError,
    grpc.StatusCode.ALREADY_EXISTS: errors.ConflictError,
    grpc.StatusCode.FAILED_PRECONDITION: errors.ConflictError,
}
_STUDY_FILE_KEYS = {"study_id": "name", "parent": "name"}

Response = TypeVar("Response")


class Transport:
    def __init__(self, address: str, patience: float) -> None:
        self._address = address
        self.patience = patience
        self._answered = False
        self._closed = threading.Event()
        self._jitter = random.Random()
        options = [
            # gRPC's own back-off grows to two minutes, long after a server is back.
            ("grpc.initial_reconnect_backoff_ms", 100),
            ("grpc.max_reconnect_backoff_ms", 1000),
            ("grpc.use_local_subchannel_pool", 1),
            # A proxy set in the environment cannot reach this machine's loopback.
            ("grpc.enable_http_proxy", int(not is_loopback(address))),
        ]
        self._channel = grpc.insecure_channel(address, options)
        self.stub = StudyServiceStub(self._channel)

    def close(self) -> None:
        self._closed.set()
        self._channel.close()

    def call(
        self, method: Callable[..., Response], request: object, within: float | None = None
    ) -> Response:
        """Send the same request until it is answered, or `within` that many seconds."""
        outage = None
        while True:
            try:
                response = method(request, timeout=within or CALL_SECONDS)
            except (grpc.RpcError, ValueError) as error:
                outage = self._ride_out(error, outage, within)
            else:
                self._answered = True
                return response

    def stream(
        self, method: Callable[..., Iterator[Response]], request: object
    ) -> Iterator[Response]:
        outage = None
        while True:
            try:
                for response in method(request):
                    self._answered, outage = True, None
                    yield response
            except (grpc.RpcError, ValueError) as error:
                outage = self._ride_out(error, outage, None)
            else:
                return

    def pages(self, method: Callable[..., Any], request: Any) -> Iterator[Any]:
        while True:
            yield (page := self.call(method, request))
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def _ride_out(
        self, error: Exception, outage: "_Outage | None", within: float | None
    ) -> "_Outage":
        """Pause before the next attempt, or raise if there should be none."""
        if self._closed.is_set():
            raise errors.ManypeaksError("the client is closed") from None
        if not isinstance(error, grpc.RpcError):
            raise error
        if error.code() not in _RETRIED:
            self._answered = True
            raise _translate(error) from None
        outage = outage or _Outage()
        waited = time.monotonic() - outage.began
        patience = self.patience if self._answered else min(self.patience, FIRST_CONTACT_SECONDS)
        if waited >= (within or patience):
            raise errors.UnavailableError(
                f"no answer from a manypeaks server at {self._address} ({error.details()})"
            ) from None
        if waited > QUIET_SECONDS and not outage.logged and not within:
            outage.logged = True
            log.warning("waiting up to %g s for the server at %s", patience, self._address)
        self._closed.wait(min(1.0, 0.05 + waited / 2) * self._jitter.uniform(0.5, 1))
        return outage


def is_loopback(address: str) -> bool:
    return address.startswith(("127.", "localhost:", "[::1]:"))


class _Outage:
    def __init__(self) -> None:
        self.began = time.monotonic()
        self.logged = False


def _translate(error: Any) -> errors.ManypeaksError:
    message = error.details()
    status = rpc_status.from_call(error)
    request = error_details_pb2.BadRequest()
    if status and any(detail.Unpack(request) for detail in status.details):
        fault = request.field_violations[0]
        key = _STUDY_FILE_KEYS.get(fault.field, fault.field.removeprefix("study."))
        message = f"{key}: {fault.description}"
    return _ERRORS.get(error.code(), errors.ManypeaksError)(message)
