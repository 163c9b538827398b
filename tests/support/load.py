"""Workers that keep a record of what the service acknowledged, to be compared with what it kept."""

import itertools
import random
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

from tests.support.processes import replica_of, wait_until


class Load:
    """Threads that work on a study for the length of a `with` block.

    Each result has a random output `mark`, so that a trial that is evaluated again cannot hide the
    loss of its first result. `evaluate` gives the other outputs.
    """

    def __init__(self, study, evaluate, workers=4, seconds=0.02):
        self._study, self._evaluate, self._seconds = study, evaluate, seconds
        self._count, self._done = workers, threading.Event()
        self.acknowledged = []
        """The time, the trial's id and the mark of each result."""

    def __enter__(self):
        self._pool = ThreadPoolExecutor(self._count)
        self._workers = [self._pool.submit(self._work) for _ in range(self._count)]
        return self

    def __exit__(self, *_):
        self._done.set()
        for worker in self._workers:
            worker.result()
        self._pool.shutdown()

    def go_on(self, results=20):
        """Wait until this many more results have been acknowledged."""
        goal = len(self.acknowledged) + results
        wait_until(lambda: len(self.acknowledged) >= goal or any(w.done() for w in self._workers))

    def lost(self, url):
        """Return the ids of the acknowledged results that a new replica does not find at `url`."""
        with replica_of(url) as client:
            trials = client.study(self._study.name).list_trials("completed")
            marks = {trial.id: trial.outputs["mark"] for trial in trials}
        return [key for _, key, mark in self.acknowledged if marks.get(key) != mark]

    def longest_pause(self):
        """Return the most seconds that passed with no result acknowledged."""
        times = sorted(at for at, *_ in self.acknowledged)
        return max(later - earlier for earlier, later in itertools.pairwise(times))

    def _work(self):
        with closing(self._study.trials()) as trials:
            for trial in trials:
                if self._done.wait(self._seconds):
                    return
                outputs = self._evaluate(**trial.params) | {"mark": (mark := random.random())}
                if trial.tell(outputs) is None:
                    self.acknowledged.append((time.monotonic(), trial.id, mark))
