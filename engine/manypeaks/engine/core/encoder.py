"""Writes state in the format that `codec.py` describes and reads.

The service encodes a whole search at every step, so this is built for speed. It writes the JSON
directly, and compiles a function for each class, as `dataclasses` does for `__init__`. Building a
tree for `json.dumps` takes more than twice as long.
"""

import functools
import json
from binascii import b2a_base64
from collections.abc import Callable, Mapping
from json.encoder import encode_basestring_ascii as quoted
from typing import Any, NamedTuple

import numpy as np

ROOT = "state"
"""The path of the whole state."""
INLINE_BYTES = 512
"""An array up to this size is saved within its holder's JSON. A larger one is saved apart, which
spares it base64 and being written again with its holder, but makes more parts."""
SLICE_BYTES = 4096
"""Arrays are cut into slices of this size. Smaller slices rewrite less of an array that grows, but
make more parts."""

Parts = dict[str, bytes]
Writer = Callable[[Any, str, Parts], str]
"""A function like `write`, for the values of one type."""

_COMPACT = json.JSONEncoder(separators=(",", ":"), check_circular=False)
_NOT_FINITE = {"inf": "Infinity", "-inf": "-Infinity", "nan": "NaN"}

_FIELD_SOURCE = """
    item = value.{attribute}
    {text} = (
        "null" if item is None
        else float_text(item) if (kind := type(item)) is float and item
        else repr(item) if kind is int
        else "false" if item is False
        else "true" if item is True
        else writers[kind](item, path + {step!r}, parts)
    )"""
"""The lines that write one field. They do as `write` does, without its calls for plain values."""
_OPTIONAL_SOURCE = """
    {text} = "" if {text} == {default!r} else {label!r} + {text}"""
_CLASS_SOURCE = """
def write_instance(value, path, parts):{fields}
    text = {opening!r} + f{body!r}[1:] + "}}}}"
    return {result}"""
"""Each field in `body` begins with a comma, so the first comma is cut off."""


class _Class(NamedTuple):
    name: str
    attributes: Mapping[str, str]
    defaults: Mapping[str, str]
    apart: bool


_CLASSES: dict[type, _Class] = {}


def register(
    cls: type, name: str, attributes: Mapping[str, str], defaults: Mapping[str, str], apart: bool
) -> None:
    """Say how to write a class. If `apart` is set, each instance gets a part of its own.

    Both mappings are by the stored name of a field. `attributes` leads from an instance to each
    field, and `defaults` has the JSON for which a field is left out.
    """
    _CLASSES[cls] = _Class(name, attributes, defaults, apart)


def write(value: object, path: str, parts: Parts) -> str:
    """Return the JSON of the value at `path`, and add to `parts` whatever is saved apart.

    Raises `TypeError` if the value holds anything but plain data.
    """
    return _WRITERS[type(value)](value, path, parts)


class _Writers(dict[type, Writer]):
    """The writer of each type, which is made when a value of that type is first written."""

    def __missing__(self, kind: type) -> Writer:
        if kind in _CLASSES:
            writer = _compile(_CLASSES[kind])
        else:
            bases = (each for base, each in _BUILT_IN.items() if issubclass(kind, base))
            writer = _write_array if kind is np.ndarray else next(bases, _refuse)
        self[kind] = writer
        return writer


def _compile(cls: _Class) -> Writer:
    fields = body = ""
    for index, (key, attribute) in enumerate(cls.attributes.items()):
        text, label = f"text_{index}", f",{quoted(key)}:"
        fields += _FIELD_SOURCE.format(attribute=attribute, text=text, step=f"/{key}")
        if key in cls.defaults:
            fields += _OPTIONAL_SOURCE.format(text=text, default=cls.defaults[key], label=label)
            label = ""
        body += f"{label}{{{text}}}"
    source = _CLASS_SOURCE.format(
        fields=fields,
        opening=f"{{{quoted(cls.name)}:{{",
        body=body,
        result="set_apart(text, path, parts)" if cls.apart else "text",
    )
    scope: dict[str, Any] = {
        "writers": _WRITERS,
        "float_text": _float_text,
        "set_apart": _set_apart,
    }
    exec(compile(source, f"<writer of {cls.name}>", "exec"), scope)
    writer: Writer = scope["write_instance"]
    return writer


def _set_apart(text: str, path: str, parts: Parts) -> str:
    if path == ROOT:
        return text
    parts[path] = text.encode()
    return f'{{"part":{quoted(path)}}}'


@functools.lru_cache(maxsize=4096)
def _float_text(value: float) -> str:
    """Write a float other than zero, whose two signs the cache would take for one number.

    Finding the digits is slow, and most floats are the same as in the last step.
    """
    return _NOT_FINITE.get(text := float.__repr__(value), text)


def _write_float(value: float, path: str, parts: Parts) -> str:
    return _float_text(value) if value else float.__repr__(value)


def _write_list(items: list[Any], path: str, parts: Parts) -> str:
    if not items:
        return "[]"
    texts = []
    for item in items:
        if (kind := type(item)) is int:
            texts.append(repr(item))
        elif kind is float and item:
            texts.append(_float_text(item))
        else:
            texts.append(_WRITERS[kind](item, f"{path}/{len(texts)}", parts))
    return f"[{','.join(texts)}]"


def _write_dict(items: dict[Any, Any], path: str, parts: Parts) -> str:
    texts = []
    for key, item in items.items():
        name = repr(key) if type(key) is int else write(key, path, parts)
        texts.append(f"[{name},{_WRITERS[type(item)](item, f'{path}/{key}', parts)}]")
    return f'{{"dict":[{",".join(texts)}]}}'


def _write_array(array: np.ndarray[Any, Any], path: str, parts: Parts) -> str:
    data, heading = array.tobytes(), _heading(array.dtype, array.shape)
    if len(data) <= INLINE_BYTES:
        return f'{{"array":[{heading},"{b2a_base64(data, newline=False).decode()}"]}}'
    starts = range(0, len(data), SLICE_BYTES)
    for index, start in enumerate(starts):
        parts[f"{path}#{index}"] = data[start : start + SLICE_BYTES]
    return f'{{"slices":[{heading},{quoted(path)},{len(starts)}]}}'


@functools.lru_cache(maxsize=1024)
def _heading(dtype: np.dtype[Any], shape: tuple[int, ...]) -> str:
    return f'"{dtype.str}",[{",".join(map(str, shape))}]'


def _write_generator(rng: np.random.Generator, path: str, parts: Parts) -> str:
    return f'{{"generator":{_COMPACT.encode(rng.bit_generator.state)}}}'


def _refuse(value: object, path: str, parts: Parts) -> str:
    raise TypeError(f"{path} is a {type(value).__name__}, which the codec cannot save")


_BUILT_IN: dict[type, Writer] = {
    type(None): lambda value, path, parts: "null",
    bool: lambda value, path, parts: "true" if value else "false",
    int: lambda value, path, parts: int.__repr__(value),
    float: _write_float,
    str: lambda value, path, parts: quoted(value),
    list: _write_list,
    dict: _write_dict,
    np.random.Generator: _write_generator,
}
"""These serve subclasses too, such as NumPy's `float64`. The first that fits is used."""
_WRITERS = _Writers()
