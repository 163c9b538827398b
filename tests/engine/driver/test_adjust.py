"""The window and the tolerance can be changed on a search that exists."""

import math

import pytest

from manypeaks.engine.core import codec
from manypeaks.engine.core.problem import Kind, Parameter, SpecError
from manypeaks.engine.driver.search import Search
from tests.conftest import no_warnings
from tests.engine.driving import box, run, start
from tests.engine.invariants import assert_consistent

pytestmark = no_warnings
LINE = box([(-3, 3)])
NAMES = pytest.mark.parametrize("name", ["peaks", "deterministic-crowding", "clustering-crowding"])


def three_basins(x):
    """The basins at -2, 0 and 2 have the values 0, 1 and 2, and the ridges are below 3."""
    return min(floor + (x[0] - 2 * floor + 2) ** 2 for floor in range(3))


def values(search):
    report = search.report()
    assert_consistent(report)
    lists = report.optima, report.local_optima
    return [[round(each.value, 5) for each in found] for found in lists]


@NAMES
def test_after_the_end_a_window_moves_optima_between_the_lists_and_merges_none(name):
    search = start(name, LINE, population=50)
    run(search, three_basins, 2000)
    assert values(search) == [[0], [1, 2]]
    for window, wanted in [(1.5, 2), (100, 3), (0, 1), (None, 1)]:
        search.adjust(None, window)
        search = codec.decode(codec.encode(search), Search)
        assert values(search) == [[0, 1, 2][:wanted], [0, 1, 2][wanted:]]


@NAMES
def test_a_window_that_is_given_in_mid_search_holds_from_then_on(name):
    search = start(name, LINE, population=50)
    run(search, three_basins, 60)
    search.adjust(None, 3)
    run(search, three_basins, 2000)
    assert values(search) == [[0, 1, 2], []]
    assert search.report().window == 3


@NAMES
def test_a_tolerance_is_the_default_window_and_can_be_taken_back(name):
    search = start(name, LINE, population=50)
    run(search, three_basins, 2000)
    derived = search.report().tolerance
    search.adjust(1.5, None)
    assert (search.report().tolerance, search.report().window) == (1.5, 1.5)
    assert values(search) == [[0, 1], [2]]
    search.adjust(1.5, 0.5)
    assert values(search) == [[0], [1, 2]]
    search.adjust(None, None)
    assert search.report().tolerance == derived < 1e-4


@pytest.mark.parametrize("name", ["peaks", "jade", "random"])
def test_a_space_that_has_been_covered_follows_both(name):
    search = start(name, [Parameter("", -3, 3, Kind.INTEGER)])
    run(search, lambda x: 9 if x[0] % 2 else three_basins(x), 100)
    assert values(search) == [[0], [1, 2]]
    search.adjust(None, 1)
    assert values(search) == [[0, 1], [2]]
    search.adjust(2, None)
    assert values(search) == [[0, 1, 2], []]
    assert search.exhausted


@pytest.mark.parametrize("name", ["peaks", "jade", "random"])
@pytest.mark.parametrize("settings", [(None, None), (0.1, 2)])
def test_the_same_settings_change_nothing(name, settings):
    search = start(name, LINE, tolerance=settings[0], window=settings[1])
    run(search, three_basins, 300)
    before = codec.encode(search)
    search.adjust(*settings)
    assert codec.encode(search) == before


@pytest.mark.parametrize(
    ("settings", "key"), [((-1, 5), "tolerance"), ((5, math.nan), "window"), ((5, "1"), "window")]
)
def test_a_wrong_value_is_refused_and_changes_nothing(settings, key):
    search = start("jade", LINE)
    before = codec.encode(search)
    with pytest.raises(SpecError, match=key):
        search.adjust(*settings)
    assert codec.encode(search) == before
