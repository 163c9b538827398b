"""Conventions of the API that the server and the Python client share."""

import ipaddress
from typing import TypeAlias

from google.protobuf.message import Message

from manypeaks.common.outputs import BARE
from manypeaks.v1 import study_service_pb2 as pb

Scalar: TypeAlias = float | int | bool | str
"""The Python value of a parameter or of an algorithm's option."""

_SERVICE = pb.DESCRIPTOR.services_by_name["StudyService"]
SERVICE_NAME: str = _SERVICE.full_name
METHODS = {f"/{SERVICE_NAME}/{method.name}": method for method in _SERVICE.methods}
"""The descriptor of each of the service's methods, by its path in a gRPC request."""

STUDY_PREFIX = "studies/"
MEAN_PREFIX = "mean-"
"""How the id of `Progress.best` begins if it is a mean of repeats, and so no single trial."""
MAX_BATCH = 1000
"""The most trials, results or list entries in one message."""
MAX_COLUMN_ROWS = 4000
"""The most trials that one call of `ReadColumns` looks at."""
MAX_REASON = 2000
"""The most characters that are kept of the reason for a failure."""
NEWER_FORMAT = "NEWER_FORMAT"
"""The reason in the `google.rpc.ErrorInfo` of a replica that is too old to read a study."""
TARGET_REACHED = "the target is reached"
"""The `end_reason` of a study that its target has ended."""
NEEDS_FORMAT = "needs_format"
"""The algorithm option by which a request to create a study says what `format_needed` gave. The
first release ignores fields that it does not know, but it refuses an unknown option."""
LEAST_FORMAT = "least_format"
"""It takes the place of `NEEDS_FORMAT` from format 3 on. A replica of format 2 drops that option
unread, but refuses this one as unknown. Later replicas compare it with their own format."""
FORMAT_OPTIONS = (NEEDS_FORMAT, LEAST_FORMAT)
OUTPUTS_FORMAT = 3
"""The stored format of a study with a named objective, constraints or a fit."""
CONNECTION_AGE_SECONDS = 60
"""By default a server asks a client to reconnect after about this long."""
PING_SECONDS = 10
"""A client pings a silent server this often. Servers allow twice that rate."""


def format_needed(study: pb.Study) -> int:
    """Return the earliest stored format whose replicas understand all that the study uses."""
    if study.objective not in ("", BARE) or study.constraints or study.fit:
        return OUTPUTS_FORMAT
    ranges = [each.real if each.HasField("real") else each.integer for each in study.parameters]
    has_new_range = any(each.periodic or each.HasField("step") for each in ranges)
    return 2 if has_new_range or study.HasField("window") or study.HasField("noise") else 1


def optional(message: Message, field: str) -> float | None:
    """Return a message's optional number, or None if it is not set."""
    return getattr(message, field) if message.HasField(field) else None


def is_loopback(address: str) -> bool:
    """Whether `HOST:PORT`, or each address in one of gRPC's lists, can only mean this machine."""
    listed = address.removeprefix("ipv4:").removeprefix("ipv6:").split(",")
    hosts = [each.rpartition(":")[0].strip("[]").lower() for each in listed]
    try:
        return all(host == "localhost" or ipaddress.ip_address(host).is_loopback for host in hosts)
    except ValueError:
        return False


def to_value(scalar: Scalar) -> pb.Value:
    """Wrap a Python value in the `Value` message of its type."""
    if isinstance(scalar, bool):
        return pb.Value(boolean=scalar)
    if isinstance(scalar, int):
        return pb.Value(integer=scalar)
    if isinstance(scalar, float):
        return pb.Value(real=scalar)
    return pb.Value(text=scalar)


def from_value(value: pb.Value) -> Scalar:
    """Return the Python value in a `Value` message. One with nothing set gives the empty string."""
    scalar: Scalar = getattr(value, value.WhichOneof("kind") or "text")
    return scalar


def shorten(text: str, limit: int = MAX_REASON) -> str:
    """Return the text, with its middle cut out if it has more than `limit` characters.

    Both ends are kept, because a log usually begins with what was run and ends with what went
    wrong.
    """
    if len(text) <= limit:
        return text
    gap = " [...] "
    head = limit // 4
    return text[:head] + gap + text[head + len(gap) - limit :]
