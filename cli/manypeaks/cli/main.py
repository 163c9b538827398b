"""The entry point: where errors become messages and exit statuses."""

import logging
import os
import sys

from manypeaks.cli.signals import Interrupted, raise_on_signals

FAILED, BAD_INPUT = 1, 2


def main() -> None:
    # Both are read when gRPC loads. Its logs repeat our errors, and we start children by exec.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    raise_on_signals()
    try:
        sys.exit(_run())
    except Interrupted as interruption:
        sys.exit(interruption.exit_status)


def _run() -> int:
    from manypeaks.cli.commands import app
    from manypeaks.cli.terminal import NoteHandler, note
    from manypeaks.client import InvalidError, ManypeaksError
    from manypeaks.service.errors import StartupError

    logging.basicConfig(level=logging.WARNING, format="%(message)s", handlers=[NoteHandler()])
    try:
        app(prog_name="manypeaks")
    except (ManypeaksError, StartupError) as error:
        note(f"error: {error}")
        return BAD_INPUT if isinstance(error, InvalidError) else FAILED
    return 0
