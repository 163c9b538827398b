"""Reads a table's file as lines of text, in any common encoding and with any line ends."""

import io
import re
from collections.abc import Iterator
from functools import partial
from itertools import islice
from pathlib import Path
from typing import BinaryIO

from manypeaks.client.errors import InvalidError
from manypeaks.common.files import encoding_of

MAX_BYTES = 2**30
MAX_PIPED_BYTES = 128 * 2**20
"""A pipe can be read only once, so its contents are kept in memory."""
MAX_LINE = 16 * 2**20
_JSON = re.compile(r"""\s*(?:\[\s*)?(?:\{\s*(?:["'}]|$)|\[\s*$)""")
_NOT_TEXT = {
    b"PK\x03\x04": "a workbook or a ZIP archive: save the table as CSV",
    b"\xd0\xcf\x11\xe0": "a workbook: save the table as CSV",
    b"\x1f\x8b": "compressed: unpack it first",
    b"PAR1\x15": "a Parquet file: save it as CSV",
    b"\x93NUMPY": "a binary NumPy file: write it with savetxt",
    b"\x89HDF": "an HDF5 file: save the table as CSV",
    b"SQLite format 3\0": "a database: export the table as CSV",
}
"""The first bytes of files that people mistake for text, and what the message says of each."""


class TextFile:
    """The lines of a file, with their ends. Each iteration reads them afresh, a line at a time.

    The encoding is found as `common.files.read_text` finds it, and bytes of an unknown code page
    become lone surrogates in the same way.

    Raises
    ------
    InvalidError
        If the file is unreadable, empty, not text, or larger than `limit` bytes. An iteration can
        raise it too.

    Attributes
    ----------
    size : int
        The number of bytes in the file.
    position : int
        About how many of them the latest iteration has read.
    """

    def __init__(self, path: Path, limit: int = MAX_BYTES) -> None:
        self._path, self._piped = path, b""
        self.position = 0
        try:
            with path.open("rb") as file:
                if not path.is_file():
                    limit = min(limit, MAX_PIPED_BYTES)
                    self._piped = file.read(limit + 1)
                start = self._piped[:16] or file.read(16)
            self.size = len(self._piped) or path.stat().st_size
        except (OSError, ValueError) as error:
            raise _unreadable(error) from None
        if self.size > limit:
            raise InvalidError(f"it is larger than the limit of {limit // 2**20:,} MiB")
        for mark, kind in _NOT_TEXT.items():
            if start.startswith(mark):
                raise InvalidError(f"it is {kind}")
        self._encoding = encoding_of(start)
        if not any(map(str.strip, self)):
            raise InvalidError("it is empty")

    @property
    def is_json(self) -> bool:
        """Whether the first line that is no comment begins as a JSON object or a list of them."""
        lines = (line for line in islice(self, 100) if not is_aside(line))
        return bool(_JSON.match(next(lines, "")))

    def __iter__(self) -> Iterator[str]:
        try:
            with io.TextIOWrapper(self._open(), self._encoding, "surrogateescape", "") as text:
                previous = ""
                for line in iter(partial(text.readline, MAX_LINE + 1), ""):
                    if len(line) > MAX_LINE:
                        raise InvalidError(f"a line is longer than {MAX_LINE // 2**20} MiB")
                    self.position = self.position * bool(previous) + self._bytes_in(line)
                    # Python's csv module on Windows can end each line with \r\r\n.
                    if line != "\r\n" or not previous.endswith("\r"):
                        # Files that were joined have a byte order mark where each began.
                        yield line.lstrip("\ufeff").rstrip("\x1a\0")
                    previous = line
        except UnicodeError:
            cause = f"it begins as {self._encoding} but is not: save it as UTF-8"
            raise InvalidError(cause) from None
        except OSError as error:
            raise _unreadable(error) from None

    def _open(self) -> BinaryIO:
        return io.BytesIO(self._piped) if self._piped else self._path.open("rb")

    def _bytes_in(self, line: str) -> int:
        return len(line) * (1 if self._encoding == "utf-8" else 2)


def is_aside(line: str) -> bool:
    """Whether a line of a JSON file is blank, a comment or the fence of a block of Markdown."""
    return not line.strip() or line.lstrip().startswith(("#", "//", "```"))


def lines_of(text: str) -> list[str]:
    """Split text at any kind of line end, and keep the ends, as the `csv` module needs."""
    return list(io.StringIO(text.replace("\r\r\n", "\r\n"), newline=""))


def read_table_text(path: Path, limit: int) -> str:
    """Return a table's whole text. Raises `InvalidError` as `TextFile` does, and for JSON."""
    if (file := TextFile(path, limit)).is_json:
        raise InvalidError("it is JSON, not a table: save it as CSV")
    return "".join(file)


def _unreadable(error: Exception) -> InvalidError:
    return InvalidError(f"cannot read it: {getattr(error, 'strerror', None) or error}")
