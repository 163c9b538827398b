"""Makes calls under the proto's retry rules, and turns statuses into errors."""

import logging
import random
import re
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from typing import Any, TypeVar, cast

import grpc
from google.rpc import error_details_pb2
from grpc_status import rpc_status

from manypeaks.client import errors
from manypeaks.client.rpc import proxies, refusals
from manypeaks.client.rpc.channel import Channel
from manypeaks.client.rpc.credentials import File, Tls, token_header
from manypeaks.common.wire import is_loopback
from manypeaks.v1 import study_service_pb2 as pb
from manypeaks.v1.study_service_pb2_grpc import StudyServiceStub

log = logging.getLogger("manypeaks.client")

CALL_SECONDS = 60
"""The deadline of one attempt at a call."""
FIRST_CONTACT_SECONDS = 10
"""How long to retry a server that has never answered, whose address may simply be wrong. A client
that is not a worker also looks this long for a replica that is new enough for its study."""
QUIET_SECONDS = 2
"""An outage is logged only once it has lasted this long."""
REMINDER_SECONDS = 60
"""The time between log messages while an outage lasts."""

_RETRIED = (grpc.StatusCode.UNAVAILABLE, grpc.StatusCode.DEADLINE_EXCEEDED)
_RETRIED_UNLESS_OURS = (
    grpc.StatusCode.CANCELLED,
    grpc.StatusCode.UNKNOWN,
    grpc.StatusCode.INTERNAL,
)
"""gRPC itself gives these codes when a connection breaks during a call. They are retried unless
they come with a `google.rpc.Status`, which shows that a manypeaks server sent them."""
_ERRORS: dict[grpc.StatusCode, type[errors.ManypeaksError]] = {
    grpc.StatusCode.INVALID_ARGUMENT: errors.InvalidError,
    grpc.StatusCode.NOT_FOUND: errors.NotFoundError,
    grpc.StatusCode.ALREADY_EXISTS: errors.ConflictError,
    grpc.StatusCode.FAILED_PRECONDITION: errors.ConflictError,
    grpc.StatusCode.UNAUTHENTICATED: errors.AccessError,
    grpc.StatusCode.PERMISSION_DENIED: errors.AccessError,
}
_HUNG_UP = "Socket closed|reset by peer|Broken pipe|End of TCP stream|CERTIFICATE_REQUIRED"
_STUDY_FILE_KEYS = {"study_id": "name", "parent": "name"}

Response = TypeVar("Response")


class Transport:
    """A client's connection to the service. Threads may share it.

    Pass a method of `stub` to `call`, `stream` or `pages`. Each retries for up to `patience`
    seconds, and raises a `ManypeaksError` if the server refuses the call or the time runs out.
    Until a server has answered, `first_patience` applies if it is shorter.
    """

    def __init__(
        self,
        address: str,
        patience: float,
        tls: Tls | None,
        token: str | None,
        token_file: File | None,
    ) -> None:
        self._address = address
        self.patience = patience
        self.first_patience: float = FIRST_CONTACT_SECONDS
        self._answered = False
        self._working = False
        """Whether this client has asked for trials or told results, which makes it a worker."""
        self._last_complaint: float | None = None
        self._lock = threading.Lock()
        self._closed = threading.Event()
        self._jitter = random.Random()
        self._token_file = token_file
        self._header = token_header(token, token_file)
        self._admitted = False
        self._encrypted = tls is not None
        self._channel = Channel(address, tls)
        self.stub = StudyServiceStub(cast(grpc.Channel, self._channel))
        if self._header and not (tls or is_loopback(address)):
            log.warning("warning: there is no TLS, so the token goes to %s in the clear", address)

    def close(self) -> None:
        """Disconnect. Calls that are in progress or waiting to retry raise `ManypeaksError`."""
        self._closed.set()
        self._channel.close()

    def call(
        self, method: Callable[..., Response], request: object, within: float | None = None
    ) -> Response:
        """Send the same request until it is answered, and return the response.

        If `within` is given, it replaces both the patience and the deadline of each attempt, and an
        outage is not logged.
        """
        if isinstance(request, pb.AskTrialsRequest | pb.TellTrialsRequest):
            self._working = True
        outage = None
        while True:
            try:
                response = method(request, timeout=within or CALL_SECONDS, metadata=self._header)
            except (grpc.RpcError, ValueError) as error:
                outage = self._ride_out(error, outage, within)
            else:
                self._note_answer(outage)
                return response

    def stream(
        self, method: Callable[..., Iterator[Response]], request: object
    ) -> Iterator[Response]:
        """Yield the responses of a streaming method, and start it again whenever it is cut off."""
        outage = None
        while True:
            try:
                for response in method(request, metadata=self._header):
                    self._note_answer(outage)
                    outage = None
                    yield response
            except (grpc.RpcError, ValueError) as error:
                outage = self._ride_out(error, outage, None)
            else:
                return

    def pages(self, method: Callable[..., Any], request: Any) -> Iterator[Any]:
        """Yield each page of a list method. This changes the request's `page_token` as it goes."""
        while True:
            yield (page := self.call(method, request))
            if not page.next_page_token:
                return
            request.page_token = page.next_page_token

    def _ride_out(self, error: Exception, outage: float | None, within: float | None) -> float:
        """Pause before the next attempt, or raise if there should be none.

        `outage` is the time of the call's first failure, or None if this is that failure. Returns
        that time, to be passed in again.
        """
        if self._closed.is_set():
            raise errors.ManypeaksError("the client is closed") from None
        if not isinstance(error, grpc.RpcError):
            raise error
        status = rpc_status.from_call(cast(grpc.Call, error))
        ours = status is not None
        too_old = refusals.too_old(error.code(), status) if ours else refusals.lacks_method(error)
        self._answered |= ours
        if not ours:
            self._raise_if_a_proxy_refused(error)
        if not (too_old or self._worth_retrying(error.code(), ours)):
            raise _translate(error) from None
        if ours and not too_old:
            self._channel.note_answer()
        else:
            self._channel.note_silence()
        outage = outage or time.monotonic()
        waited = time.monotonic() - outage
        # When a replica is too old, a worker waits for the upgrade to finish. Any other caller may
        # be a person, and tries only for long enough to reach the replicas that are up now.
        patient = self._working if too_old else self._answered
        patience = self.patience if patient else min(self.patience, self.first_patience)
        if waited >= (within or patience):
            if too_old:
                raise errors.ConflictError(too_old) from None
            raise self._final_error(error, ours) from None
        if waited > QUIET_SECONDS and not within:
            cause = too_old or (error.details() if ours else self._why_silent(error))
            self._complain(patience - waited, cause)
        self._closed.wait(min(1.0, 0.05 + waited / 2) * self._jitter.uniform(0.5, 1))
        return outage

    def _raise_if_a_proxy_refused(self, error: grpc.RpcError) -> None:
        status = proxies.http_status(error.details())
        # A proxy may check the same token as the server, and so may refuse it while it is rotated.
        rotating = status == 401 and self._worth_retrying(error.code(), ours=False)
        if status and proxies.is_final(status) and not rotating:
            raise self._final_error(error, ours=False) from None

    def _why_silent(self, error: grpc.RpcError) -> str:
        if status := proxies.http_status(error.details()):
            return proxies.describe(status)
        return ". ".join(filter(None, ["it does not answer", proxies.diversion(self._address)]))

    def _worth_retrying(self, code: grpc.StatusCode, ours: bool) -> bool:
        if code == grpc.StatusCode.UNAUTHENTICATED and self._token_file:
            # When tokens are rotated, the servers may get the new one before this worker does. A
            # worker that was admitted before keeps its result and waits.
            refused = self._header
            with suppress(errors.InvalidError):
                self._header = token_header(None, self._token_file)
            return self._admitted or self._header != refused
        return code in _RETRIED or (code in _RETRIED_UNLESS_OURS and not ours)

    def _final_error(self, error: grpc.RpcError, ours: bool) -> errors.ManypeaksError:
        if not ours and (status := proxies.http_status(error.details())):
            kind = errors.ManypeaksError if proxies.is_final(status) else errors.UnavailableError
            return _ERRORS.get(error.code(), kind)(
                f"no answer from a manypeaks server at {self._address}: {proxies.describe(status)}"
            )
        if error.code() in _ERRORS:
            return _translate(error)
        problem, details = "no service" if ours else "no answer", error.details() or ""
        message = f"{problem} from a manypeaks server at {self._address} ({details})"
        if not ours and (diversion := proxies.diversion(self._address)):
            message += f". {diversion}"
        elif "http1.x server" in details:
            message += ". A proxy or web server answered in HTTP/1, and gRPC needs HTTP/2"
        elif not self._answered and re.search(_HUNG_UP, details):
            needed = "a client certificate" if self._encrypted else "TLS"
            message += f". It hung up, as a server does that needs {needed}"
        elif "WRONG_VERSION_NUMBER" in details:
            message += ". It answered as if it had no TLS"
        return errors.UnavailableError(message)

    def _complain(self, left: float, cause: str | None) -> None:
        """Log that the client is waiting. One message stands for all the threads that are."""
        with self._lock:
            now, last = time.monotonic(), self._last_complaint
            if last is not None and now - last < REMINDER_SECONDS:
                return
            self._last_complaint = now
        log.warning("waiting up to %.0f s for the server at %s: %s", left, self._address, cause)

    def _note_answer(self, outage: float | None) -> None:
        self._answered = self._admitted = True
        self._channel.note_answer()
        if outage is None or time.monotonic() - outage <= QUIET_SECONDS:
            return
        with self._lock:
            complained, self._last_complaint = self._last_complaint, None
        if complained is not None:
            log.warning("the server at %s is back", self._address)


def _translate(error: Any) -> errors.ManypeaksError:
    """Return the client's error for a failed call, naming a wrong field as a study file does."""
    message = error.details()
    status = rpc_status.from_call(error)
    request = error_details_pb2.BadRequest()
    if status and any(detail.Unpack(request) for detail in status.details):
        fault = request.field_violations[0]
        key = _STUDY_FILE_KEYS.get(fault.field, fault.field.removeprefix("study."))
        message = f"{key}: {fault.description}"
    return _ERRORS.get(error.code(), errors.ManypeaksError)(message)
