"""The one place that decodes files which users hand us."""

import codecs
from pathlib import Path

from manypeaks.client.errors import InvalidError

MAX_BYTES = 16 * 2**20

# UTF-32's little-endian mark begins with UTF-16's, so it is tried first.
_MARKS = (
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: Path) -> str:
    """Decode as the file marks itself, or else as UTF-8.

    Bytes of some other code page become lone surrogates: nothing is guessed, and encoding with
    `surrogateescape` gives them back.
    """
    try:
        with path.open("rb") as file:
            data = file.read(MAX_BYTES + 1)
    except (OSError, ValueError) as error:
        cause = error.strerror if isinstance(error, OSError) else error
        raise InvalidError(f"cannot read {path}: {cause}") from None
    if len(data) > MAX_BYTES:
        raise InvalidError(f"{path} is larger than the limit of {MAX_BYTES // 2**20} MiB")
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if encoding is None and data[:4].count(0) == 2:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        return data.decode(encoding or "utf-8", "surrogateescape").lstrip("\ufeff")
    except UnicodeError:
        raise InvalidError(f"{path} begins as {encoding} but is not: save it as UTF-8") from None
