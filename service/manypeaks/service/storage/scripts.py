"""The layout of a study in Redis, and the scripts in `lua/` that work on it."""

import functools
from importlib import resources

from manypeaks.service.storage.database import Script

FORMAT = 1
"""Of the keys and records. The search's own state has a number too, in `engine/codec.py`."""
KEYS = (
    *("meta", "trials", "leases", "lapses", "holders", "requests", "inbox", "search"),
    *("imports", "queue"),
)


@functools.lru_cache(maxsize=1024)
def keys_of(study_id: str) -> tuple[str, ...]:
    """The braces put all of a study's keys on one shard of a Redis Cluster."""
    return tuple(f"manypeaks:{{{study_id}}}:{key}" for key in KEYS)


def load_scripts() -> dict[str, Script]:
    folder = resources.files(__package__) / "lua"
    texts = {file.name.removesuffix(".lua"): file.read_text() for file in folder.iterdir()}
    common = f"local FORMAT = {FORMAT}\n{texts.pop('common')}"
    heads = dict.fromkeys(("ask", "tell"), common + texts.pop("results"))
    # With a "#!" first line, a full or read-only Redis refuses a script before it starts.
    return {
        name: Script.of(text.replace("\n", f"\n{heads.get(name, common)}\n", 1))
        for name, text in texts.items()
    }
