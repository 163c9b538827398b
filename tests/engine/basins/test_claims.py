import numpy as np
import pytest

from manypeaks.engine.basins.archive import Archive
from manypeaks.engine.basins.claims import STAY, Claims, leads_elsewhere
from manypeaks.engine.basins.evidence import Facts, Status
from manypeaks.engine.core.contract import Evaluated
from manypeaks.engine.core.problem import Parameter
from manypeaks.engine.core.space import Space

LINE = Space.of([Parameter("x", 0, 1)])


def at(x, loss=0.0):
    return Evaluated(np.array([x]), loss)


def test_a_remembered_claim_stands_only_for_the_nearest_of_those_that_are_close():
    claims = Claims.empty(1)
    claims.add([(7, at(0.2)), (8, at(0.5))])
    assert claims.match(LINE, [at(0.51), at(0.501), at(0.25)]) == [None, 1, None]


def test_a_candidate_is_a_claim_once_it_has_stayed_in_place():
    claims = Claims.empty(1)
    assert not claims.has_stayed(LINE, at(0.2), 0)
    assert not claims.has_stayed(LINE, at(0.5), STAY)
    assert not claims.has_stayed(LINE, at(0.51), 2 * STAY - 1)
    assert claims.has_stayed(LINE, at(0.51), 2 * STAY)


@pytest.mark.parametrize(
    ("now", "elsewhere"),
    [
        pytest.param(at(0.5001, 1e-4), False, id="nears-the-optimum"),
        pytest.param(at(0.51, 0.5), False, id="gains-little"),
        pytest.param(at(0.51, 1e-4), True, id="gains-without-nearing"),
        pytest.param(at(0.5001, -1), True, id="beats-the-optimum"),
    ],
)
def test_an_improved_claim_is_new_only_if_the_known_optimum_cannot_explain_it(now, elsewhere):
    archive = Archive.empty(1)
    archive.add(LINE, 1, at(0.5), 0.0, Facts(Status.SHOWN, 1e-6))
    assert leads_elsewhere(LINE, at(0.51, 1.0), now, archive, 1e-9) == elsewhere
