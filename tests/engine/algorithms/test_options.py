"""What each algorithm refuses at creation, and that the refusal names what would work."""

import pytest

from manypeaks.engine import find_optima
from manypeaks.engine.core.problem import Kind, Parameter, Problem, SpecError
from manypeaks.engine.driver.search import Search


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("jade", {"step_bound": "fixed"}, "step_bound: jade has no such.*have it: ifep, fep$"),
        ("peaks", {"radius": 0.1}, "Algorithms that have it: fitness-sharing$"),
        ("random", {"population": 9}, "Algorithms that have it: peaks, simple-rs-cmsa-es, "),
        ("ifep", {"step_bound": "dlb"}, "algorithm.step_bound.*dlb2"),
        ("ifep", {"first_step": 0}, "algorithm.first_step"),
        ("fep", {"least_step": "small"}, "algorithm.least_step"),
        ("fep", {"population": 1}, "algorithm.population"),
        ("jade", {"population": 3}, "algorithm.population"),
        ("jade", {"population": 1001}, "algorithm.population"),
        ("jade", {"preselection": "oneclass"}, "algorithm.preselection.*one-class"),
        ("jade", {"candidates": 5}, "candidates: needs preselection to be one of one-class, "),
        ("jade", {"preselection": "tree", "kernel": "rbf"}, "two-class, svr, and it is tree"),
        ("jade", {"preselection": "svr", "kernel": "cubic"}, "algorithm.kernel"),
        ("jade", {"preselection": "svr", "candidates": 1}, "algorithm.candidates"),
        ("jade", {"preselection": "svr", "window": 6}, "algorithm.window"),
        ("jade", {"preselection": "svr", "standardize": "no"}, "algorithm.standardize"),
        ("fitness-sharing", {"radius": 0}, "algorithm.radius"),
        ("clustering-crowding", {"mutation": 0.9}, "algorithm.mutation"),
    ],
)
def test_a_wrong_option_is_refused_before_any_call(name, options, message):
    with pytest.raises(ValueError, match=message):
        find_optima(pytest.fail, [(0, 1)], algorithm=name, options=options)


@pytest.mark.parametrize("name", ["ifep", "fep", "de-eda", "jade", "eda-ls"])
def test_an_algorithm_that_needs_an_order_takes_two_choices_but_not_three(name):
    def start(last):
        return Search.start(Problem([Parameter("alloy", 0, last, Kind.CHOICE)], algorithm=name))

    assert start(1).propose(1, 1)
    with pytest.raises(SpecError, match=r"alloy: .*that can: peaks, .*clustering-crowding") as info:
        start(2)
    assert name not in str(info.value).partition("that can:")[2]
