"""The engine and the client word "did you mean" alike.

Neither package may import the other, so each has its own copy of `suggest`. A user meets both:
the client checks a study file's keys and the engine checks its algorithm and options.
"""

import pytest

from manypeaks.client.spec import tables
from manypeaks.engine.core import problem


@pytest.mark.parametrize(
    ("word", "known", "wording"),
    [
        ("buget", ["name", "budget"], "did you mean 'budget'? Known: name, budget"),
        ("JADE", ["peaks", "jade"], "did you mean 'jade'? Known: peaks, jade"),
        ("ifepp", ["fep", "ifep"], "did you mean 'ifep'? Known: fep, ifep"),
        ("colour", ["name", "budget"], "Known: name, budget"),
        ("", ["x"], "Known: x"),
        ("x", [], "Known: none"),
    ],
)
def test_the_engine_and_the_client_suggest_in_the_same_words(word, known, wording):
    assert problem.suggest(word, known) == tables.suggest(word, known) == wording
