"""Saves and restores search state, which is a tree of `@stored` dataclasses.

State becomes named parts, so that a store can write only those that changed. A part is the JSON
of the root or of one `Part`, or a slice of a large array's bytes. In the JSON, every object has
one key, which says what it holds: a registered class's name, or a lower-case built-in tag.
"""

import base64
import dataclasses
import json
from collections.abc import Mapping
from typing import Any, TypeVar, dataclass_transform

import numpy as np

FORMAT = 1
"""Raise this, and migrate in `decode`, for any change but a new field that has a default."""

_SLICE_BYTES = 4096
"""Smaller slices rewrite less of an array that grows, but make more parts."""

_ROOT = "state"
_PLAIN = frozenset({int, float, bool, str, type(None)})
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)
_CLASSES: dict[str, type] = {}
_FIELDS: dict[str, list[str]] = {}

T = TypeVar("T")


class FormatError(Exception):
    """The state was saved in a format that this version cannot read."""


class Part:
    """Marks a class whose instances are saved apart from their parent."""


@dataclass_transform(eq_default=False)
def stored(cls: type[T]) -> type[T]:
    """Make a dataclass that the codec can save. Its name and field names are stored format."""
    if _CLASSES.setdefault(cls.__name__, cls) is not cls:
        raise TypeError(f"two stored classes are called {cls.__name__}")
    made: Any = dataclasses.dataclass(eq=False)(cls)
    _FIELDS[cls.__name__] = [each.name for each in dataclasses.fields(made)]
    return cls


def encode(state: object) -> dict[str, bytes]:
    parts = {"format": str(FORMAT).encode()}
    parts[_ROOT] = _dump(_pack(state, _ROOT, parts))
    return parts


def decode(parts: Mapping[str, bytes], cls: type[T]) -> T:
    if (found := int(parts["format"])) != FORMAT:
        raise FormatError(
            f"the search was saved in format {found}, and this version of manypeaks reads "
            f"format {FORMAT}: upgrade manypeaks"
        )
    state = _unpack(json.loads(parts[_ROOT]), parts)
    if not isinstance(state, cls):
        raise FormatError(f"the saved state is a {type(state).__name__}, not a {cls.__name__}")
    return state


def _dump(tree: object) -> bytes:
    return _ENCODER.encode(tree).encode()


def _pack(value: Any, path: str, parts: dict[str, bytes]) -> object:
    """Most of the cost of a step, so the commonest cases come first, and plain values skip it."""
    kind = type(value)
    if kind is np.ndarray:
        return _pack_array(value, path, parts)
    if _CLASSES.get(name := kind.__name__) is kind:
        body = {}
        for key in _FIELDS[name]:
            item = getattr(value, key)
            body[key] = item if type(item) in _PLAIN else _pack(item, f"{path}/{key}", parts)
        if isinstance(value, Part) and path != _ROOT:
            parts[path] = _dump({name: body})
            return {"part": path}
        return {name: body}
    if isinstance(value, list):
        if _PLAIN.issuperset(map(type, value)):
            return value
        return [_pack(item, f"{path}/{index}", parts) for index, item in enumerate(value)]
    if isinstance(value, dict):
        return {"dict": [(key, _pack(item, f"{path}/{key}", parts)) for key, item in value.items()]}
    if value is None or isinstance(value, int | float | str):
        return value
    if isinstance(value, np.random.Generator):
        return {"generator": value.bit_generator.state}
    raise TypeError(f"{path} is a {name}, which the codec cannot save")


def _pack_array(array: np.ndarray[Any, Any], path: str, parts: dict[str, bytes]) -> object:
    data = array.tobytes()
    if len(data) <= _SLICE_BYTES:
        return {"array": [array.dtype.str, array.shape, base64.b64encode(data).decode()]}
    starts = range(0, len(data), _SLICE_BYTES)
    for index, start in enumerate(starts):
        parts[f"{path}#{index}"] = data[start : start + _SLICE_BYTES]
    return {"slices": [array.dtype.str, array.shape, path, len(starts)]}


def _unpack(tree: Any, parts: Mapping[str, bytes]) -> Any:
    if isinstance(tree, list):
        return [item if type(item) in _PLAIN else _unpack(item, parts) for item in tree]
    if not isinstance(tree, dict):
        return tree
    [(tag, body)] = tree.items()
    match tag:
        case "part":
            return _unpack(json.loads(parts[body]), parts)
        case "dict":
            return {key: _unpack(item, parts) for key, item in body}
        case "array":
            dtype, shape, text = body
            return np.frombuffer(base64.b64decode(text), dtype).reshape(shape).copy()
        case "slices":
            dtype, shape, path, count = body
            data = b"".join(parts[f"{path}#{index}"] for index in range(count))
            return np.frombuffer(data, dtype).reshape(shape).copy()
        case "generator":
            bits = np.random.PCG64(0)
            bits.state = body
            return np.random.Generator(bits)
    return _unpack_instance(tag, body, parts)


def _unpack_instance(tag: str, body: dict[str, Any], parts: Mapping[str, bytes]) -> object:
    if tag not in _CLASSES:
        raise FormatError(f"the saved state has a {tag}, which needs a newer manypeaks")
    for key, item in body.items():
        if key not in _FIELDS[tag]:
            raise FormatError(f"the saved {tag} has {key}, which needs a newer manypeaks")
        if type(item) not in _PLAIN:
            body[key] = _unpack(item, parts)
    return _CLASSES[tag](**body)
