"""Imports a file into a study, and tells the user what became of each of its rows."""

import re
import shlex
from collections.abc import Iterator
from pathlib import Path

from manypeaks.cli.exchange.entries import Entry
from manypeaks.cli.exchange.hints import Hints
from manypeaks.cli.exchange.progress import Show, showing_progress
from manypeaks.cli.exchange.reading import Contents
from manypeaks.cli.exchange.statuses import KNOWN
from manypeaks.cli.output.logs import note
from manypeaks.cli.output.summary import counted
from manypeaks.cli.output.terminal import say
from manypeaks.client import InvalidError, Study
from manypeaks.client.views import ImportCounts
from manypeaks.common.wire import MAX_BATCH, shorten
from manypeaks.v1 import study_service_pb2 as pb

CAUSES_SHOWN = 20
"""A column of free text can give every row a status of its own, so the list of causes is cut."""


def read_trials(study: pb.Study, path: Path, hints: Hints) -> Contents:
    """Open a file to read its `trials`, exactly as `import_file` does."""
    return Contents(study, path, hints)


def import_file(study: Study, path: Path, hints: Hints) -> None:
    """Import a file into a study, and print how many rows were added and left out.

    If any row is wrong, `InvalidError` is raised and nothing is imported. If the import is cut
    short while it sends the rows, a note says how far it came.
    """
    try:
        contents = read_trials(study._definition, path, hints)
    except InvalidError as error:
        raise InvalidError(f"{path}: {error}\nNothing was imported.") from None
    counts = _send(study, path, contents)
    queued = f" and {counted(counts.queued, 'point')} to try first" if counts.queued else ""
    say(f"Imported {counted(counts.imported, 'result')}{queued}.")
    # The server does not say which rows were repeats.
    if (failures := contents.reader.failures) and not counts.repeated:
        say(f"That includes {counted(failures, 'failure')}.")
    if counts.repeated:
        say(f"Left out {counted(counts.repeated, 'row')} that the study already had.")
    for line in _describe(contents, hints):
        say(line)
    if counts.queued and (status := study.status()).state != "active":
        say(f"The points will wait, since the study has ended: {status.end_reason}.")


def _send(study: Study, path: Path, contents: Contents) -> ImportCounts:
    sent: int | None = None

    def advance(done: int, total: int) -> None:
        nonlocal sent
        sent = done
        show("Importing", done, total)

    try:
        with showing_progress() as show:
            return study.import_trials(_watched(contents, show), progress=advance)
    except InvalidError as error:
        # Only the server knows whether a point to try breaks a sum.
        cause = re.sub(
            r"^trials\[(\d+)\]\S*", lambda at: f"line {contents.lines[int(at[1])]}:", str(error)
        )
        done = _describe_sent(contents, sent) if sent else "Nothing was imported."
        raise InvalidError(f"{path}: {cause}\n{done}") from None
    except BaseException:
        note("Nothing was imported." if sent is None else _describe_sent(contents, sent))
        raise


def _watched(contents: Contents, show: Show) -> Iterator[Entry]:
    for count, entry in enumerate(contents.trials):
        if count % 100 == 0:
            show("Checking", contents.file.position, contents.file.size)
        yield entry


def _describe_sent(contents: Contents, sent: int) -> str:
    last = f", up to line {contents.lines[sent - 1]}" if sent else ""
    return (
        f"The study has the first {sent:,} of {counted(len(contents.lines), 'row')}{last}, and "
        f"perhaps up to {MAX_BATCH:,} more. Import the file again to add the rest."
    )


def _describe(contents: Contents, hints: Hints) -> Iterator[str]:
    """Say which rows were left out, and what was read in a way that the user may not expect."""
    causes = list(contents.skipped.items())
    for cause, lines in causes[:CAUSES_SHOWN]:
        place = f"{'the first ' * (len(lines) > 1)}on line {lines[0]}"
        yield f"Left out {counted(len(lines), 'row')} {cause}, {place}."
    if rest := sum(len(lines) for _, lines in causes[CAUSES_SHOWN:]):
        yield f"Left out {counted(rest, 'more row')} for other such causes."
    if unknown := [each for each in contents.statuses if each not in KNOWN]:
        yield (
            "A status that is not known is not taken for success. If one means that, import the "
            f"file again with a flag such as --success {shlex.quote(shorten(unknown[0], 60))}. "
            "If the column holds no statuses, pass --column status="
        )
    for name, count in contents.reader.supplied.items():
        yield f"Set {name} to {hints.settings[name]} in {counted(count, 'row')} that lacked it."
    yield from contents.layout.remarks
