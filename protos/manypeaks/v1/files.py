"""Keeps released imports working. The code is in `manypeaks.common.files`."""

from manypeaks.common.files import MAX_BYTES, FileError, encoding_of, read_text

__all__ = ["MAX_BYTES", "FileError", "encoding_of", "read_text"]
