"""Keeps released imports working. The code is in `manypeaks.common.domains`."""

from manypeaks.common.domains import Domain, DomainError, OutsideError

__all__ = ["Domain", "DomainError", "OutsideError"]
