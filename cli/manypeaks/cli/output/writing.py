"""Writes a command's output as UTF-8. A file appears whole or not at all."""

import os
import secrets
import shutil
import signal
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import TextIO

from manypeaks.client import ManypeaksError


@contextmanager
def writing(path: Path | None) -> Iterator[TextIO]:
    """Open `path` for writing text, or standard output if it is None.

    A regular file is written under a temporary name, and takes its own only if the block succeeds.
    A device or a pipe is written directly. A failure to write raises `ManypeaksError`, except that
    a closed pipe makes the command exit quietly, as if by SIGPIPE.
    """
    try:
        with _opened(path) as file:
            yield file
    except BrokenPipeError:
        raise SystemExit(128 + signal.SIGPIPE) from None  # The reader, such as `head`, has left.
    except ManypeaksError:
        raise
    except OSError as error:
        raise ManypeaksError(f"cannot write {path or 'the output'}: {error.strerror}") from None


@contextmanager
def _opened(path: Path | None) -> Iterator[TextIO]:
    if path is None or (path.exists() and not path.is_file()):
        place = path or os.dup(sys.stdout.fileno())
        with open(place, "w", encoding="utf-8", newline="") as stream:  # noqa: PTH123
            yield stream
        return
    path = path.resolve()
    draft = path.with_name(f".manypeaks-{secrets.token_hex(4)}")
    try:
        with draft.open("x", encoding="utf-8", newline="") as file:
            with suppress(FileNotFoundError):
                shutil.copymode(path, draft)
            yield file
        draft.replace(path)
    finally:
        draft.unlink(missing_ok=True)
