import math

import numpy as np

from manypeaks.engine.local.floor import FloorVisit


def trials_to_complete(visit, expansion, roughness=0.0):
    while not visit.is_complete(2, roughness):
        visit.note(5, 1.0, expansion)
    return visit.trials


def test_a_visit_is_shortest_if_the_search_undoes_expansions_and_has_not_grown():
    root = np.eye(2)
    firm = trials_to_complete(FloorVisit(0.0, root), 2.0)
    grown = trials_to_complete(FloorVisit(0.0, root).renewed(0.0, root), 2.0)
    assert firm < trials_to_complete(FloorVisit(0.0, root), 2.0, roughness=0.5)
    assert firm < grown < trials_to_complete(FloorVisit(0.0, root), 1.0)


def test_growth_counts_in_any_direction_but_only_once():
    visit, thicker = FloorVisit(0.0, np.diag([1e3, 1.0])), np.diag([1e-2, 0.1])
    assert visit.outgrown(thicker)
    renewed = visit.renewed(0.0, thicker)
    assert not renewed.outgrown(thicker)
    assert not renewed.outgrown(np.diag([1e-3, 1.0]))


def test_a_gain_is_measured_against_the_median_spread():
    visit = FloorVisit(10.0, np.eye(2))
    for spread in 1.0, 1e9, math.inf, 0.5:
        visit.note(5, spread, 1.0)
    assert not visit.gained(9.5, 0.0)
    assert visit.gained(8.0, 0.0)
