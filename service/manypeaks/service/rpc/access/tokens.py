"""The token file: a role and a token on each line."""

import hashlib
import hmac
import itertools
from collections.abc import Mapping
from dataclasses import dataclass, field
from enum import StrEnum
from pathlib import Path
from typing import Self

from manypeaks.common.credentials import TOKEN, TOKEN_RULE
from manypeaks.common.files import FileError, read_text

MAX_TOKENS = 1000
"""The number of tokens is limited because every call's token is compared with each of them."""


class Role(StrEnum):
    """What a token may do. A read-only one may call only the methods with no side effects."""

    READ_ONLY = "read-only"
    READ_WRITE = "read-write"


@dataclass(frozen=True)
class Tokens:
    """The tokens that a replica accepts, and the role of each.

    Only their SHA-256 digests are kept. Those all have one length, which suits a comparison in
    constant time, and they reveal nothing if they reach a log.
    """

    roles: Mapping[bytes, Role] = field(repr=False)

    @classmethod
    def only(cls, token: str) -> Self:
        """Accept this one token, with the read-write role."""
        return cls({_digest(token): Role.READ_WRITE})

    @classmethod
    def read(cls, path: Path) -> Self:
        """Read a token file. Raises `FileError`, which names the wrong line but never quotes it."""
        roles: dict[bytes, Role] = {}
        for number, line in enumerate(read_text(path, "the tokens file").splitlines(), 1):
            if words := list(itertools.takewhile(lambda word: word[0] != "#", line.split())):
                where = f"line {number} of the tokens file"
                role, digest = _entry(where, words)
                if roles.setdefault(digest, role) != role:
                    raise FileError(f"{where} repeats a token with another role")
                if len(roles) > MAX_TOKENS:
                    raise FileError(f"the tokens file has more than the limit of {MAX_TOKENS:,}")
        return cls(roles)

    def role_of(self, token: str) -> Role | None:
        """Return the token's role, or None if it is unknown.

        The time that this takes does not depend on which token it is, or on how much of it is
        right.
        """
        offered = _digest(token)
        found = [role for known, role in self.roles.items() if hmac.compare_digest(known, offered)]
        return found[0] if found else None


def _entry(where: str, words: list[str]) -> tuple[Role, bytes]:
    if len(words) != 2 or words[0].lower() not in list(Role):
        raise FileError(f"{where} must be read-only or read-write, a space, and a token")
    if not TOKEN.fullmatch(words[1]):
        raise FileError(f"the token on {where} must be {TOKEN_RULE}")
    return Role(words[0].lower()), _digest(words[1])


def _digest(token: str) -> bytes:
    return hashlib.sha256(token.encode(errors="replace")).digest()
