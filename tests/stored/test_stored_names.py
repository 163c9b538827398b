"""The names that a saved search uses. Each `search-names*.json` lists the classes of one release.

Never change those files to get a test to pass. Give a renamed class or field its stored name with
`stored_as`, mark a new field `ADDED`, and list new classes in a new file.
"""

import json
from pathlib import Path
from typing import get_args

import manypeaks.engine  # noqa: F401  # Importing it registers every stored class.
from manypeaks.engine.algorithms.peaks.settings import Feature
from manypeaks.engine.core import codec
from manypeaks.engine.local import start

RELEASED = {
    name: fields
    for path in Path(__file__).parent.glob("search-names*.json")
    for name, fields in json.loads(path.read_text(encoding="utf-8")).items()
}


def test_every_class_always_saves_the_released_fields_and_no_others():
    always_saved = {
        name: layout.reach.keys() - layout.defaults.keys() | {*getattr(layout.cls, "RETIRED", ())}
        for name, layout in codec.LAYOUTS.items()
        if layout.cls.__module__.startswith("manypeaks.")
    }
    assert always_saved == {name: set(fields) for name, fields in RELEASED.items()}


def test_the_sources_of_niches_keep_their_stored_names():
    sources = (
        start.SAMPLE,
        start.PROMISING,
        start.BASIN_HOP,
        start.MAXIMIN,
        start.RECOMBINATION,
        start.VALLEY_TRACE,
    )
    assert sources == ("sample", "promising", "hop", "roam", "mix", "walk")


def test_the_switches_of_peaks_keep_their_stored_names():
    released = "covariance taboo hill-valley step-bounds model hops roams mixes"
    assert set(get_args(Feature)) >= set(released.split())
