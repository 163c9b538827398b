"""The entry point: where errors become messages and exit statuses."""

import os
import sys

from manypeaks.cli.runtime.signals import Interrupted, raise_on_signals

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
