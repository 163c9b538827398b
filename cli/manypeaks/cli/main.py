"""The entry point of `manypeaks`, which turns errors into messages and exit statuses."""

import os
import sys

from manypeaks.cli.runtime import environment
from manypeaks.cli.runtime.signals import Interrupted, raise_on_signals

FAILED, BAD_INPUT = 1, 2


def main() -> None:
    """Run the command that `sys.argv` names, and exit with a status from docs/commands.md."""
    environment.remember()
    # gRPC reads both variables when it is imported. Its own logs would only repeat our errors, and
    # its support for fork is not needed, because every child process goes on to exec.
    os.environ.setdefault("GRPC_VERBOSITY", "NONE")
    os.environ.setdefault("GRPC_ENABLE_FORK_SUPPORT", "0")
    raise_on_signals()
    try:
        sys.exit(_run())
    except Interrupted as interruption:
        sys.exit(interruption.exit_status)


def _run() -> int:
    """Run the command. The imports are here so that they come after the set-up in `main`."""
    from manypeaks.cli.commands import app
    from manypeaks.cli.output import logs
    from manypeaks.client import InvalidError, ManypeaksError
    from manypeaks.service.errors import StartupError

    logs.use(logs.Format.TEXT)
    try:
        app(prog_name="manypeaks")
    except (ManypeaksError, StartupError) as error:
        logs.log.error("error: %s", error)
        return BAD_INPUT if isinstance(error, InvalidError) else FAILED
    return 0
