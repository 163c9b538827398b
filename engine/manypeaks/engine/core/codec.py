"""Saves and restores search state, which is a tree of `@stored` dataclasses.

State becomes named parts, so that a store can write only those that changed. A part is the JSON
of the root or of one `Part`, or a slice of a large array's bytes. In the JSON, every object has
one key, which says what it holds: a class's stored name, or a lower-case built-in tag.

The stored names of classes and fields are the format, so they never change. The code is free to:

- rename a class or a field, by giving its stored name to `stored_as`;
- move fields into a `Flat` group, which is saved as if they had stayed where they were;
- add a field, by marking it `ADDED`.
"""

import base64
import dataclasses
import json
from collections.abc import Callable, Mapping
from operator import attrgetter
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import numpy as np

FORMAT = 1
"""Raise this, and migrate in `decode`, for any change that the module's docstring does not list."""

ADDED = {"added": True}
"""The metadata of a field that the first release lacks: `field(default=0, metadata=ADDED)`.

An older replica refuses state with a field that it does not know. Such a field is therefore left
out while it holds its default, and old and new replicas can share every study that does not use
it. This makes the default part of the format, so it must never change.
"""

_SLICE_BYTES = 4096
"""Arrays are cut into slices of this size. Smaller slices rewrite less of an array that grows, but
make more parts."""

_ROOT = "state"
_PLAIN = frozenset({int, float, bool, str, type(None)})
_ENCODER = json.JSONEncoder(separators=(",", ":"), check_circular=False)

T = TypeVar("T")


class FormatError(Exception):
    """The state was saved in a format that this version cannot read."""


class Part:
    """Marks a class whose instances are saved apart from their parent."""


class Flat:
    """Marks a group of fields that are saved among the fields of the class that holds the group.

    The holder declares it as `field(default_factory=Group)`. Groups cannot be nested.
    """


class Layout(NamedTuple):
    """How one class is saved. Each mapping is by the stored name of a field."""

    cls: type
    name: str
    getters: list[tuple[str, Callable[[Any], Any]]]
    attributes: dict[str, str]
    """The name in the code of each of the class's own fields."""
    groups: dict[str, "Layout"]
    """The layout of each `Flat` group. This mapping alone is by the name in the code."""
    defaults: dict[str, object]
    """The saved form of the default of each `ADDED` field."""


LAYOUTS: dict[str, Layout] = {}
"""Every class that can be saved, by its stored name."""
_BY_CLASS: dict[type, Layout] = {}


@dataclass_transform(eq_default=False, field_specifiers=(dataclasses.field,))
def stored(cls: type[T]) -> type[T]:
    """Make a dataclass that is saved under its own name and those of its fields."""
    return stored_as()(cls)


@dataclass_transform(eq_default=False, field_specifiers=(dataclasses.field,))
def stored_as(name: str | None = None, /, **fields: str) -> Callable[[type[T]], type[T]]:
    """Like `stored`, for a class whose stored names differ from those in the code.

    `name` is the class's stored name, and each keyword gives the stored name of one field. A
    subclass inherits the stored names of its parents' fields.
    """

    def register(cls: type[T]) -> type[T]:
        dataclasses.dataclass(eq=False)(cls)
        layout = _BY_CLASS[cls] = _layout_of(cls, name or cls.__name__, fields)
        if not issubclass(cls, Flat) and LAYOUTS.setdefault(layout.name, layout) is not layout:
            raise TypeError(f"two classes are stored as {layout.name}")
        return cls

    return register


def encode(state: object) -> dict[str, bytes]:
    """Turn state into named parts. Raises `TypeError` if it holds anything but plain data."""
    parts = {"format": str(FORMAT).encode()}
    parts[_ROOT] = _dump(_pack(state, _ROOT, parts))
    return parts


def decode(parts: Mapping[str, bytes], cls: type[T]) -> T:
    """Restore an instance of `cls`. Raises `FormatError` if a newer version saved it."""
    if (found := int(parts["format"])) != FORMAT:
        raise FormatError(
            f"the search was saved in format {found}, and this version of manypeaks reads "
            f"format {FORMAT}: upgrade manypeaks"
        )
    state = _unpack(json.loads(parts[_ROOT]), parts)
    if not isinstance(state, cls):
        raise FormatError(f"the saved state is a {type(state).__name__}, not a {cls.__name__}")
    return state


def _layout_of(cls: Any, name: str, renamed: dict[str, str]) -> Layout:
    for parent in filter(None, map(_BY_CLASS.get, cls.__bases__)):
        renamed = {attribute: key for key, attribute in parent.attributes.items()} | renamed
    layout = Layout(cls, name, [], {}, {}, {})
    for each in dataclasses.fields(cls):
        factory: Any = each.default_factory
        if isinstance(factory, type) and issubclass(factory, Flat):
            group = layout.groups[each.name] = _BY_CLASS[factory]
            layout.defaults.update(group.defaults)
            for key, attribute in group.attributes.items():
                layout.getters.append((key, attrgetter(f"{each.name}.{attribute}")))
            continue
        key = renamed.get(each.name, each.name)
        layout.attributes[key] = each.name
        layout.getters.append((key, attrgetter(each.name)))
        if ADDED.keys() <= each.metadata.keys():
            parts: dict[str, bytes] = {}
            default = each.default if factory is dataclasses.MISSING else factory()
            layout.defaults[key] = _pack(default, f"{name}/{key}", parts)
            if parts:
                raise TypeError(f"the default of {name}.{key} must not be saved as a part")
    if len(dict(layout.getters)) < len(layout.getters):
        raise TypeError(f"two fields of {name} have the same stored name")
    return layout


def _dump(tree: object) -> bytes:
    return _ENCODER.encode(tree).encode()


def _pack(value: Any, path: str, parts: dict[str, bytes]) -> object:
    """Return the JSON form of a value, and add to `parts` whatever is saved apart.

    This is most of the cost of a step, so the commonest cases come first and plain values skip it.
    """
    kind = type(value)
    if kind is np.ndarray:
        return _pack_array(value, path, parts)
    if layout := _BY_CLASS.get(kind):
        return _pack_instance(value, layout, path, parts)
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
    raise TypeError(f"{path} is a {kind.__name__}, which the codec cannot save")


def _pack_instance(value: object, layout: Layout, path: str, parts: dict[str, bytes]) -> object:
    body = {}
    for key, getter in layout.getters:
        item = getter(value)
        body[key] = item if type(item) in _PLAIN else _pack(item, f"{path}/{key}", parts)
    if layout.defaults:
        for key, default in layout.defaults.items():
            if body[key] == default:
                del body[key]
    if isinstance(value, Part) and path != _ROOT:
        parts[path] = _dump({layout.name: body})
        return {"part": path}
    return {layout.name: body}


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
    if not (layout := LAYOUTS.get(tag)):
        raise FormatError(f"the saved state has a {tag}, which needs a newer manypeaks")
    fields = _take_fields(layout, body, parts)
    for attribute, group in layout.groups.items():
        fields[attribute] = group.cls(**_take_fields(group, body, parts))
    if body:
        raise FormatError(f"the saved {tag} has {min(body)}, which needs a newer manypeaks")
    return layout.cls(**fields)


def _take_fields(
    layout: Layout, body: dict[str, Any], parts: Mapping[str, bytes]
) -> dict[str, Any]:
    """Remove the layout's own fields from `body`, and return them by their names in the code."""
    fields = {}
    for key, attribute in layout.attributes.items():
        if key in body:
            item = body.pop(key)
            fields[attribute] = item if type(item) in _PLAIN else _unpack(item, parts)
    return fields
