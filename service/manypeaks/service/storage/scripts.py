"""The layout of a study in Redis, and the scripts in `lua/` that work on it."""

import functools
from importlib import resources

from manypeaks.engine.driver.noise_check import ROUNDING
from manypeaks.service.storage.database import Script

FORMAT = 3
"""The latest version of the layout of keys and records. Every earlier one is read too.

A study is stored in the earliest format that can hold it, which `wire.format_needed` gives. Format
2 differs from 1 only in that the first release refuses it. Format 3 is for a study with a named
objective, constraints or a fit, and adds infeasible trials. The encoded search has a version of its
own, in `engine/core/codec.py`.
"""
KEYS = (
    *("meta", "trials", "leases", "lapses", "holders", "requests", "inbox", "search"),
    *("imports", "queue", "state"),
)
"""The last part of the name of each of a study's keys, in the order that `lua/common.lua`
expects."""


@functools.lru_cache(maxsize=1024)
def keys_of(study_id: str) -> tuple[str, ...]:
    """Return the names of a study's keys. Their braces keep them on one shard of a cluster."""
    return tuple(f"manypeaks:{{{study_id}}}:{key}" for key in KEYS)


def load_scripts() -> dict[str, Script]:
    """Return each script by its file's name without `.lua`, with the shared code included."""
    folder = resources.files(__package__) / "lua"
    texts = {file.name.removesuffix(".lua"): file.read_text() for file in folder.iterdir()}
    common = f"local FORMAT, ROUNDING = {FORMAT}, {ROUNDING!r}\n{texts.pop('common')}"
    with_outputs = common + texts.pop("stored_outputs")
    readers = "columns", "import", "index", "outputs", "progress", "trials", "withdraw"
    heads = dict.fromkeys(readers, with_outputs)
    results, leasing, claiming = map(texts.pop, ("results", "leasing", "claiming"))
    heads |= {
        "tell": with_outputs + results,
        "ask": with_outputs + results + leasing + claiming,
        "claim": common + claiming,
        "commit": common + leasing,
    }
    # The shared code goes after the "#!" line, which must stay first. That line makes a full or
    # read-only Redis refuse a script before it starts, and not halfway through.
    return {
        name: Script.of(text.replace("\n", f"\n{heads.get(name, common)}\n", 1))
        for name, text in texts.items()
    }
