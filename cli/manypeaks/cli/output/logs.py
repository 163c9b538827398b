"""Writes a command's notes, warnings and errors to stderr, as text or as JSON Lines."""

import json
import logging
import sys
import threading
from contextlib import suppress
from datetime import UTC, datetime
from enum import StrEnum

from manypeaks.cli.output.terminal import print_note

log = logging.getLogger("manypeaks.cli")

_EXTRA_FIELDS = ("study", "peer")


class Format(StrEnum):
    """The values of `--log-format`."""

    TEXT = "text"
    JSON = "json"


class _TextHandler(logging.Handler):
    """Logs through the console, so that lines appear above the progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        # Rich raises SystemExit on a broken pipe. Losing the log's reader must not end a call or a
        # trial, so the line is dropped.
        with suppress(OSError, SystemExit):
            print_note(self.format(record))


class _JsonFormatter(logging.Formatter):
    def format(self, record: logging.LogRecord) -> str:
        level = record.levelname.lower()
        entry = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": level,
            "logger": record.name,
            "message": record.getMessage().removeprefix(f"{level}: "),
        }
        entry |= {name: getattr(record, name) for name in _EXTRA_FIELDS if hasattr(record, name)}
        if record.exc_info:
            entry["exception"] = self.formatException(record.exc_info)
        return json.dumps(entry)


def use(chosen: Format) -> Format:
    """Send all logging to stderr in this format, and return the format, as a Typer callback must.

    With JSON, warnings and uncaught exceptions are logged too, so that every line can be parsed.
    """
    handler: logging.Handler = _TextHandler()
    handler.setFormatter(logging.Formatter())
    if chosen == Format.JSON:
        handler = logging.StreamHandler()
        handler.setFormatter(_JsonFormatter())
        logging.captureWarnings(True)
        sys.excepthook = lambda _, error, __: _log_crash(error)
        threading.excepthook = lambda caught: _log_crash(caught.exc_value)
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    log.setLevel(logging.INFO)
    return chosen


def note(text: str) -> None:
    """Tell the user something that is not a result. It goes to stderr, in the log's format."""
    log.info("%s", text)


def _log_crash(error: BaseException | None) -> None:
    log.critical("an unexpected error", exc_info=error)
