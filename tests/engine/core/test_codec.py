import math

import numpy as np
import pytest

from manypeaks.engine.core import codec


@codec.stored
class Leaf(codec.Part):
    content: object


@codec.stored
class Tree:
    left: Leaf
    right: Leaf
    added_later: int = 7


def test_every_kind_of_value_comes_back_exactly():
    rng = np.random.default_rng(1)
    arrays = [
        rng.random((700, 3)),
        np.array([True]),
        np.empty((0, 2)),
        np.arange(6).reshape(2, 3).T,
    ]
    plain = {3: [math.inf, 5e-324, -0.0, 2**100], "dict": {"part": None}, "é": True}
    tree = codec.decode(codec.encode(Tree(Leaf([rng, *arrays]), Leaf(plain))), Tree)
    assert repr(tree.right.content) == repr(plain)
    assert tree.left.content[0].random() == rng.random()
    for restored, array in zip(tree.left.content[1:], arrays, strict=True):
        np.testing.assert_array_equal(restored, array, strict=True)
        assert restored.flags.writeable


def test_a_small_change_touches_few_parts():
    tree = Tree(Leaf(np.zeros(10_000)), Leaf(1))
    before = codec.encode(tree)
    tree.left.content = np.append(tree.left.content, 1.0)
    changed = {name for name, part in codec.encode(tree).items() if before.get(name) != part}
    assert changed == {"state/left", "state/left/content#19"}


def test_a_field_added_later_takes_its_default():
    parts = codec.encode(Tree(Leaf(1), Leaf(2), 8))
    parts["state"] = parts["state"].replace(b',"added_later":8', b"")
    assert codec.decode(parts, Tree).added_later == 7


def test_a_newer_format_is_refused():
    with pytest.raises(codec.FormatError, match=r"format 2.*upgrade"):
        codec.decode(codec.encode(Leaf(1)) | {"format": b"2"}, Leaf)


@pytest.mark.parametrize("value", [print, (x for x in "a"), (1, 2), object()])
def test_anything_but_plain_state_is_refused(value):
    with pytest.raises(TypeError, match="state/content"):
        codec.encode(Leaf(value))
