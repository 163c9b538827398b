"""Finds the files that are copied into each trial's folder."""

import glob
import os
from collections.abc import Iterator, Sequence
from pathlib import Path

from manypeaks.client.errors import InvalidError

MAX_INPUTS = 10_000
_KEY = "evaluator.inputs"


def find_inputs(patterns: Sequence[str], home: Path, scratch: Path) -> dict[Path, Path]:
    """Expand `evaluator.inputs` into a mapping from each path in a trial's folder to its source.

    Patterns are relative to `home`, the study file's folder. A folder is listed before its
    contents, so the entries can be copied in order.

    Raises
    ------
    InvalidError
        If a pattern matches nothing, a source cannot be read or contains `scratch`, two sources
        would get the same path, or there are more than `MAX_INPUTS`.
    """
    inputs: dict[Path, Path] = {}
    for top in (found for pattern in patterns for found in _matches(pattern, home)):
        if scratch.resolve().is_relative_to(top.resolve()):
            raise InvalidError(f"{_KEY}: {top} holds the trials' own folders; name what is in it")
        # A source under the study file's folder keeps its relative path. Any other goes directly
        # into the trial's folder.
        base = home if top.is_relative_to(home) else top.parent
        for source in _with_contents(top):
            if inputs.setdefault(target := source.relative_to(base), source) != source:
                raise InvalidError(f"{_KEY}: both {inputs[target]} and {source} would be {target}")
            if len(inputs) > MAX_INPUTS:
                raise InvalidError(f"{_KEY}: there must be at most {MAX_INPUTS:,} files")
            if not ((source.is_file() or source.is_dir()) and os.access(source, os.R_OK)):
                raise InvalidError(f"{_KEY}: cannot read {source}")
    return inputs


def _matches(pattern: str, home: Path) -> list[Path]:
    # Unlike Path.glob, glob.glob takes absolute patterns and leaves out hidden files.
    exact = os.path.lexists(home / pattern)
    if not (names := [pattern] if exact else sorted(glob.glob(pattern, root_dir=home))):  # noqa: PTH207
        raise InvalidError(f"{_KEY}: nothing matches {pattern!r}, looking from {home}")
    return [Path(os.path.normpath(home / name)) for name in names]


def _with_contents(top: Path) -> Iterator[Path]:
    yield top
    for folder, folders, files in os.walk(top, followlinks=True):
        yield from (Path(folder, name) for name in folders + files)
