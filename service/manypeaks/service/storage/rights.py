"""Tells the user of a Redis login which of the rights that the service needs it lacks."""

import re
from typing import Any

import redis
from redis.exceptions import NoPermissionError

KEY_PATTERN = "~manypeaks:*"
ADVICE = f"manypeaks needs {KEY_PATTERN} +@read +@write +@scripting +@connection +info +time"

_MAY_RUN = "return redis.acl_check_cmd(unpack(ARGV))"
"""A script that says whether the login may run a command, and does not run it."""
_KEY = "manypeaks:{any}:meta"
_REFUSED_IN_SCRIPT = re.compile("ACL failure in script|The user executing the script can't")
"""How Redis words a refusal within a script, since version 7.2 and before it."""


def is_refusal(error: Exception) -> bool:
    """Whether Redis raised this error because the login lacks a right."""
    return isinstance(error, NoPermissionError) or bool(_REFUSED_IN_SCRIPT.search(str(error)))


def lacking(server: redis.Redis) -> list[str]:
    """Return the rights that the login is found to lack, as ACL SETUSER writes them.

    A login that may not run scripts cannot be checked for the rights that they use.
    """

    def may(*command: Any) -> bool:
        return _succeeds(server, "EVAL", _MAY_RUN, 0, *command)

    held = {"+info": _succeeds(server, "INFO", "server"), "+@scripting": may("EVALSHA", "0", 0)}
    if held["+@scripting"]:
        held |= {"+time": may("TIME"), KEY_PATTERN: may("EVALSHA", "0", 1, _KEY)}
    if held.get(KEY_PATTERN):
        held |= {"+@read": may("HMGET", _KEY, "a"), "+@write": may("HSET", _KEY, "a", "b")}
    return [right for right, found in held.items() if not found]


def _succeeds(server: Any, *command: Any) -> bool:
    """Whether the reply is neither nil nor a refusal. An error of another kind shows no lack."""
    try:
        return server.execute_command(*command) is not None
    except redis.ResponseError as error:
        return not is_refusal(error)
