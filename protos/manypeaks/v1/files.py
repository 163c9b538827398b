"""The one place that decodes files which users hand us."""

import codecs
from pathlib import Path

MAX_BYTES = 16 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


class FileError(ValueError):
    """A file cannot be used. The message says which, and why."""


def read_text(path: Path, called: str = "") -> str:
    """Decode as the file marks itself, or else as UTF-8. Errors name it by `called`, if given.

    Bytes of some other code page become lone surrogates: nothing is guessed, and encoding with
    `surrogateescape` gives them back.
    """
    name = called or path
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise FileError(f"cannot read {name}: {cause}") from None
    if len(data) > MAX_BYTES:
        raise FileError(f"{name} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    encoding = next((codec for mark, codec in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8", "surrogateescape").lstrip("\ufeff")
    except UnicodeError:
        raise FileError(f"{name} begins as {encoding} but is not: save it as UTF-8") from None
