import enum
import json
import math
from dataclasses import field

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


class Level(enum.IntEnum):
    HIGH = 3


@pytest.mark.parametrize(
    "value",
    [
        *(None, True, False, 0, -7, 2**100, Level.HIGH, 'a "{b}" \\ é\n'),
        *(0.0, -0.0, 1.0, 0.1, 1e22, 5e-324, math.inf, -math.inf, math.nan),
        *(np.float64(0.25), np.float64(-0.0), np.float64("inf")),
    ],
    ids=repr,
)
def test_a_plain_value_is_written_as_json_writes_it_wherever_it_stands(value):
    codec.encode(Leaf([0.0, -0.0, 1.0, 1, True]))  # These are equal in pairs, but differ.
    for content, tree in [
        (value, value),
        ([value, [value]], [value, [value]]),
        ({value: value}, {"dict": [[value, value]]}),
    ]:
        expected = json.dumps({"Leaf": {"content": tree}}, separators=(",", ":"))
        assert codec.encode(Leaf(content))["state"].decode() == expected


def test_parts_come_back_from_under_any_key():
    keys = ['"', "\\", "é", "{0}", 1]
    tree = Leaf({key: [Leaf(np.full(100, index))] for index, key in enumerate(keys)})
    restored = codec.decode(codec.encode(tree), Leaf).content
    assert {key: each.content[-1] for key, [each] in restored.items()} == {
        key: index for index, key in enumerate(keys)
    }


@codec.stored
class Sparse:
    first: int = field(default=0, metadata=codec.ADDED)
    second: str = field(default="'{a}'", metadata=codec.ADDED)


@pytest.mark.parametrize("body", [{}, {"first": 1}, {"second": ""}, {"first": 1, "second": ""}])
def test_any_of_the_added_fields_may_be_left_out(body):
    assert json.loads(codec.encode(Sparse(**body))["state"]) == {"Sparse": body}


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


@pytest.mark.parametrize(
    "value", [print, (x for x in "a"), (1, 2), object(), np.int64(1), np.ma.zeros(2)]
)
def test_anything_but_plain_state_is_refused(value):
    with pytest.raises(TypeError, match="state/content"):
        codec.encode(Leaf(value))


@codec.stored_as(count="tally")
class Counts(codec.Flat):
    count: int = 0
    extra: float = field(default=0.5, metadata=codec.ADDED)


@codec.stored_as("Bough", tip="twig")
class Branch:
    tip: Leaf
    counts: Counts = field(default_factory=Counts)
    buds: list = field(default_factory=list, metadata=codec.ADDED)


@codec.stored
class Fork(Branch):
    angle: int = 30


def test_renamed_and_grouped_fields_are_saved_under_their_stored_names():
    parts = codec.encode(Fork(Leaf(1), Counts(3)))
    saved = {"Fork": {"twig": {"part": "state/twig"}, "tally": 3, "angle": 30}}
    assert json.loads(parts["state"]) == saved
    fork = codec.decode(parts, Fork)
    assert (fork.tip.content, fork.counts.count, fork.counts.extra, fork.buds) == (1, 3, 0.5, [])


def test_an_added_field_is_saved_once_it_leaves_its_default():
    parts = codec.encode(Branch(None, Counts(0, 2.0), [4]))
    saved = {"Bough": {"twig": None, "tally": 0, "extra": 2.0, "buds": [4]}}
    assert json.loads(parts["state"]) == saved
    branch = codec.decode(parts, Branch)
    assert (branch.counts.extra, branch.buds) == (2.0, [4])


def test_a_field_is_not_read_under_its_name_in_the_code():
    parts = codec.encode(Branch(None))
    parts["state"] = parts["state"].replace(b"tally", b"count")
    with pytest.raises(codec.FormatError, match="Bough has count"):
        codec.decode(parts, Branch)


def test_stored_names_cannot_collide():
    with pytest.raises(TypeError, match="two classes are stored as Bough"):
        codec.stored(type("Bough", (), {}))
    with pytest.raises(TypeError, match="two fields"):
        codec.stored_as(angle="tally")(type("Clash", (Fork,), {}))


def test_a_default_that_would_hide_changes_is_refused():
    with pytest.raises(TypeError, match="must not be saved as a part"):

        @codec.stored
        class Hidden:
            leaf: Leaf = field(default_factory=lambda: Leaf(0), metadata=codec.ADDED)
