"""Reads a file of earlier results, or of points to try, a row at a time."""

from collections import defaultdict
from collections.abc import Iterator
from pathlib import Path

from manypeaks.cli.exchange.asides import Asides
from manypeaks.cli.exchange.cells import Reader
from manypeaks.cli.exchange.columns import Columns
from manypeaks.cli.exchange.entries import Entry, EntryReader, SkipError
from manypeaks.cli.exchange.hints import STATUS, Hints
from manypeaks.cli.exchange.json_lines import read_json_lines
from manypeaks.client import InvalidError
from manypeaks.client.spec.tables import suggest
from manypeaks.client.tabular.rows import Row
from manypeaks.client.tabular.sheets import read_sheet
from manypeaks.client.tabular.text import TextFile
from manypeaks.client.worker.evaluators.needs import Needs
from manypeaks.common.domains import Domain
from manypeaks.v1 import study_service_pb2 as pb


class Contents:
    """What a table or a JSON Lines file holds for a study. It does not call the service.

    Raises `InvalidError` at the first mistake, with the number of its line where it has one. A
    mistake in a row is raised by `trials`, and the counts are complete once that is exhausted.

    Attributes
    ----------
    file : TextFile
        The file, which tells how far it has been read.
    layout : Layout
        Which column holds what.
    trials : iterator of dict
        The entries for `Study.import_trials`. It can be read once.
    lines : list of int
        The line number of each of `trials`.
    skipped : dict
        For each cause of leaving a row out, the line numbers of those rows.
    statuses : dict
        Has a key for each status that left a row out, in the order in which they were met.
    reader : EntryReader
        It counts the failures, and the values that `--set` supplied.
    """

    def __init__(self, study: pb.Study, path: Path, hints: Hints) -> None:
        readers = {each.name: Reader(Domain(each)) for each in study.parameters}
        needs = Needs(study)
        _check_names(hints, list(readers), needs)
        columns = Columns(study, hints)
        self.file = TextFile(path)
        if self.file.is_json:
            self._sheet = read_json_lines(self.file)
        else:
            self._sheet = read_sheet(self.file, columns.score, hints.header)
        self.layout = columns.locate(self._sheet)
        self._asides = Asides(self._sheet, self.layout, readers)
        rows = self._asides.trials(lambda row, cause: None)
        self.reader = EntryReader(self._sheet, self.layout, readers, needs, hints, rows)
        self.lines: list[int] = []
        self.skipped: dict[str, list[int]] = defaultdict(list)
        self.statuses: dict[str, None] = {}
        self.trials = self._entries()

    def _entries(self) -> Iterator[Entry]:
        row = None
        for row in self._asides.trials(self._skip):
            try:
                entry = self.reader.read(row)
            except SkipError as cause:
                self._skip(row, str(cause))
                if cause.status is not None:
                    self.statuses[cause.status] = None
            else:
                self.lines.append(row.line)
                yield entry
        if row is None:
            header = self._sheet.header.line
            raise InvalidError(f"there are no rows below the header, on line {header}")

    def _skip(self, row: Row, cause: str) -> None:
        self.skipped[cause].append(row.line)


def _check_names(hints: Hints, parameters: list[str], needs: Needs) -> None:
    known = [*parameters, *needs.names]
    for name in hints.columns:
        if name not in (*known, STATUS):
            kind = "parameter" if needs.bare else "parameter or output"
            raise InvalidError(f"--column: no {kind} is {name!r}; {suggest(name, known)}")
    for name in hints.settings:
        if name not in parameters:
            raise InvalidError(f"--set: no parameter is {name!r}; {suggest(name, parameters)}")
