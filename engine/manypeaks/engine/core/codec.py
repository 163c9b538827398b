"""Saves and restores search state, which is a tree of `@stored` dataclasses.

State becomes named parts, so that a store can write only those that changed. A part is the JSON
of the root or of one `Part`, or a slice of a large array's bytes. In the JSON, every object has
one key, which says what it holds: a class's stored name, or a lower-case built-in tag.

The stored names of classes and fields are the format, so they never change. The code is free to:

- rename a class or a field, by giving its stored name to `stored_as`;
- move fields into a `Flat` group, which is saved as if they had stayed where they were;
- add a field, by marking it `ADDED`;
- drop a field that no release needs, by listing its stored name in the class's `RETIRED`.
"""

import base64
import dataclasses
import json
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple, TypeVar, dataclass_transform

import numpy as np

from manypeaks.engine.core import encoder

FORMAT = 1
"""Raise this, and migrate in `decode`, for any change that the module's docstring does not list."""

ADDED = {"added": True}
"""The metadata of a field that the first release lacks: `field(default=0, metadata=ADDED)`.

An older replica refuses state with a field that it does not know. Such a field is therefore left
out while it holds its default, and old and new replicas can share every study that does not use
it. This makes the default part of the format, so it must never change.
"""

_PLAIN = frozenset({int, float, bool, str, type(None)})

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
    reach: dict[str, str]
    """The dotted name that leads to each field, whether it is the class's own or a group's."""
    attributes: dict[str, str]
    """The name in the code of each of the class's own fields."""
    groups: dict[str, "Layout"]
    """The layout of each `Flat` group. This mapping alone is by the name in the code."""
    defaults: dict[str, str]
    """The JSON of the default of each `ADDED` field."""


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
        encoder.register(cls, layout.name, layout.reach, layout.defaults, issubclass(cls, Part))
        return cls

    return register


def encode(state: object) -> dict[str, bytes]:
    """Turn state into named parts. Raises `TypeError` if it holds anything but plain data."""
    parts = {"format": str(FORMAT).encode()}
    parts[encoder.ROOT] = encoder.write(state, encoder.ROOT, parts).encode()
    return parts


def decode(parts: Mapping[str, bytes], cls: type[T]) -> T:
    """Restore an instance of `cls`. Raises `FormatError` if a newer version saved it."""
    if (found := int(parts["format"])) != FORMAT:
        raise FormatError(
            f"the search was saved in format {found}, and this version of manypeaks reads "
            f"format {FORMAT}: upgrade manypeaks"
        )
    state = _unpack(json.loads(parts[encoder.ROOT]), parts)
    if not isinstance(state, cls):
        raise FormatError(f"the saved state is a {type(state).__name__}, not a {cls.__name__}")
    return state


def _layout_of(cls: Any, name: str, renamed: dict[str, str]) -> Layout:
    for parent in filter(None, map(_BY_CLASS.get, cls.__bases__)):
        renamed = {attribute: key for key, attribute in parent.attributes.items()} | renamed
    layout = Layout(cls, name, {}, {}, {}, {})
    reach: list[tuple[str, str]] = []
    for each in dataclasses.fields(cls):
        factory: Any = each.default_factory
        if isinstance(factory, type) and issubclass(factory, Flat):
            group = layout.groups[each.name] = _BY_CLASS[factory]
            layout.defaults.update(group.defaults)
            reach += [(key, f"{each.name}.{inner}") for key, inner in group.attributes.items()]
            continue
        key = renamed.get(each.name, each.name)
        layout.attributes[key] = each.name
        reach.append((key, each.name))
        if ADDED.keys() <= each.metadata.keys():
            parts: dict[str, bytes] = {}
            default = each.default if factory is dataclasses.MISSING else factory()
            layout.defaults[key] = encoder.write(default, f"{name}/{key}", parts)
            if parts:
                raise TypeError(f"the default of {name}.{key} must not be saved as a part")
    layout.reach.update(reach)
    if len(layout.reach) < len(reach):
        raise TypeError(f"two fields of {name} have the same stored name")
    return layout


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
    if body and (unknown := body.keys() - getattr(layout.cls, "RETIRED", ())):
        raise FormatError(f"the saved {tag} has {min(unknown)}, which needs a newer manypeaks")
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
