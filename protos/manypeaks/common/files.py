"""Reads and decodes the text files that users supply."""

import codecs
from pathlib import Path

MAX_BYTES = 16 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)


class FileError(ValueError):
    """A file cannot be used. The message says which, and why."""


def encoding_of(data: bytes) -> str:
    """Return the name of a file's encoding, judging by its first four bytes.

    A byte order mark decides. Without one, a zero in every other byte means UTF-16, and anything
    else is taken to be UTF-8.
    """
    marked = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    zeros = [place for place, byte in enumerate(data[:4]) if not byte]
    return marked or (
        "utf-16-be" if zeros == [0, 2] else "utf-16-le" if zeros == [1, 3] else "utf-8"
    )


def read_text(path: Path, called: str = "", limit: int = MAX_BYTES) -> str:
    """Return a file's text, decoded as `encoding_of` says and without a byte order mark.

    Bytes from some other code page become lone surrogates, so nothing is guessed, and encoding with
    `surrogateescape` gives them back. Raises `FileError` if the file cannot be read or has more
    than `limit` bytes. The error names the file by `called` if that is given, and otherwise by its
    path.
    """
    name = called or path
    try:
        with path.open("rb") as file:
            data = file.read(limit + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise FileError(f"cannot read {name}: {cause}") from None
    if len(data) > limit:
        raise FileError(f"{name} is larger than the limit of {limit // 2**20} MiB")
    encoding = encoding_of(data)
    try:
        return data.decode(encoding, "surrogateescape").lstrip("\ufeff")
    except UnicodeError:
        raise FileError(f"{name} begins as {encoding} but is not: save it as UTF-8") from None
