"""Remembers the environment in which the user started the command, for simulators to inherit.

The process's own environment does not stay so. `main` sets variables for gRPC, and libraries such
as scikit-learn set some of theirs when they are imported.
"""

import os
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

_remembered: Mapping[str, str] = os.environ


def remember() -> None:
    """Copy the environment. Call this before anything has changed it."""
    global _remembered
    _remembered = copy = dict(os.environ)
    # Python itself sets LC_CTYPE if it starts in the C locale (PEP 538). Linux keeps the original.
    with suppress(OSError):
        entries = os.fsdecode(Path("/proc/self/environ").read_bytes()).split("\0")
        copy.pop("LC_CTYPE", None)
        copy.update(each.partition("=")[::2] for each in entries if each.startswith("LC_CTYPE="))


def users_environment() -> Mapping[str, str]:
    """Return what `remember` copied, or the present environment if it was never called."""
    return _remembered
