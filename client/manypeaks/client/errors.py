"""The errors that the client raises. Each message is written for the person who must act on it."""


class ManypeaksError(Exception):
    """The base of all the client's errors.

    It is raised itself where no subclass fits, as for a fault in the server or a call on a closed
    client.
    """


class InvalidError(ManypeaksError, ValueError):
    """A study file, a spec or an argument is wrong. The message names the key to correct."""


class NotFoundError(ManypeaksError, LookupError):
    """There is no such study, or the study was deleted after it was opened."""


class ConflictError(ManypeaksError):
    """The request disagrees with the study as it is stored.

    For example, a study of that name has other parameters, or a new budget is below the number of
    trials that were already handed out.

    It is also raised if a newer version stored the study, and no replica that can read it was found
    in time.
    """


class AccessError(ManypeaksError):
    """The server refused the call, because the token is missing, unknown or read-only."""


class UnavailableError(ManypeaksError, ConnectionError):
    """The service could not be used for as long as the client's `patience` allows.

    The request may or may not have taken effect. It is safe to make the call again.
    """
