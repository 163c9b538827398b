"""Keeps released imports working. The code is in `manypeaks.common.credentials`."""

from manypeaks.common.credentials import (
    HEADER,
    SCHEME,
    TOKEN,
    TOKEN_RULE,
    KeyPair,
    read_authorities,
    read_pair,
)

__all__ = ["HEADER", "SCHEME", "TOKEN", "TOKEN_RULE", "KeyPair", "read_authorities", "read_pair"]
