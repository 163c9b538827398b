"""What the client raises. Each message is written for the person who must act on it."""


class ManypeaksError(Exception):
    """The base of the errors below, and any other refusal by the server."""


class InvalidError(ManypeaksError, ValueError):
    """A study file, a spec or an argument is wrong. The message names the key."""


class NotFoundError(ManypeaksError, LookupError):
    """There is no such study."""


class ConflictError(ManypeaksError):
    """The request disagrees with the study as it is stored."""


class AccessError(ManypeaksError):
    """The server needs a token that it knows, or one that may make changes."""


class UnavailableError(ManypeaksError, ConnectionError):
    """The service did not answer for as long as the client was willing to wait."""
