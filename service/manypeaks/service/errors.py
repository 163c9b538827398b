"""The service's errors, which `rpc/statuses.py` turns into gRPC status codes.

A wrong field in a request raises the engine's `SpecError` instead.
"""


class NoSuchStudyError(Exception):
    """No study has this id. `detail` is added to the end of the message."""

    def __init__(self, study_id: str, detail: str = "") -> None:
        super().__init__(f"there is no study {study_id!r}{detail}")


class StaleDefinitionError(NoSuchStudyError):
    """The study was deleted, or changed format, after this replica read its definition.

    Another study may have the name by now, so the caller should read the definition again.
    """


class NameTakenError(Exception):
    """A study of that name exists, with a different definition."""


class PreconditionError(Exception):
    """The study's state does not allow the request."""


class BreakdownError(PreconditionError):
    """A study's search raised an exception, or its saved state is damaged."""


class NewerFormatError(PreconditionError):
    """A study's keys are in a format that only a later version of manypeaks can read."""


class NoTokenError(Exception):
    """The call has no token that this replica knows."""


class ReadOnlyError(Exception):
    """The call's token may not change anything."""


class BusyError(Exception):
    """This replica has no room for another call that waits."""


class StoppingError(Exception):
    """This replica is shutting down, and another should take the call."""


class StartupError(Exception):
    """A server or store cannot start, for a reason that its user can mend."""


class NoRedisError(StartupError):
    """Redis cannot be used now, but a later attempt may succeed."""
