"""Feeds a search the results in its study's inbox.

An inbox entry holds only the objective's value. Where the search needs a trial's outputs, they are
read a page at a time, so that a long inbox never has to fit in a replica's memory.
"""

import math
import time
from collections.abc import Iterator, Sequence

import redis

from manypeaks.common.wire import MAX_BATCH
from manypeaks.engine.core.outcome import Outcome
from manypeaks.engine.driver.search import Search
from manypeaks.service.storage import outputs
from manypeaks.service.storage.records import Told
from manypeaks.service.storage.replies import Snapshot
from manypeaks.service.storage.store import Store
from manypeaks.service.studies.definition import Definition


def feed(
    store: Store, definition: Definition, search: Search, news: Snapshot, seconds: float = math.inf
) -> int:
    """Give the search any changed thresholds, and the results that it has not observed.

    Returns how many entries of the inbox it was given. That is all of them, unless `seconds` had
    passed at the end of a page.
    """
    if news.thresholds:
        search.adjust(*news.thresholds)
    deadline, used = time.monotonic() + seconds, 0
    for page in with_outcomes(store, definition, news.inbox):
        unexpected = []
        for (number, _, values), outcome in page:
            if values is None:
                search.observe(number, outcome)
            elif news.repeat and number == news.repeat.number:
                search.adopt_repeat(values, news.repeat.first_value, outcome.value)
            else:
                unexpected.append((values, outcome))
        search.adopt(unexpected)
        used += len(page)
        if time.monotonic() > deadline:
            break
    return used


def with_outcomes(
    store: Store, definition: Definition, inbox: Sequence[Told]
) -> Iterator[list[tuple[Told, Outcome]]]:
    """Yield pages of the entries with their outcomes. A page's end does not depend on the clock."""
    if not definition.search_needs_outputs:
        yield [(told, Outcome(told.value)) for told in inbox]
        return
    start = 0
    while entries := inbox[start : start + MAX_BATCH]:
        numbers = [0 if math.isnan(each.value) else each.number for each in entries]
        stored = store.page_of_outputs(definition, numbers)
        if any(number and not data for number, data in zip(numbers, stored, strict=False)):
            raise redis.RedisError("a result has gone since it was read, as in a failover")
        pairs = zip(entries, stored, strict=False)
        yield [(told, _outcome(definition, data)) for told, data in pairs]
        start += len(stored)


def _outcome(definition: Definition, stored: bytes) -> Outcome:
    return definition.goal.assess(outputs.decode(stored)) if stored else Outcome(math.nan)
