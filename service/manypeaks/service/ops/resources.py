"""Bounds a replica's threads and heaps, which by default follow its cores and its peak load."""

import ctypes
import os
import platform
import time
from collections.abc import Callable
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from typing import Any

from threadpoolctl import threadpool_limits

THREAD_VARIABLES = (
    *("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS", "BLIS_NUM_THREADS"),
    "VECLIB_MAXIMUM_THREADS",
)
"""OpenMP and the BLAS libraries read these when they are loaded."""
HEAPS = 2
"""The most heaps (arenas) that glibc may use. Python runs one thread at a time, so more would save
little waiting."""
_M_ARENA_MAX = -8
"""The number of that setting, from glibc's `malloc.h`."""
POOL_SECONDS = 60
"""How long the threads that serve calls are used before new ones take their place."""


def limit_thread_pools() -> None:
    """Hold BLAS and OpenMP to one thread each, in libraries that are loaded now or later.

    The engine's matrices are small, so more threads would only fight the server's. SciPy and
    scikit-learn bring libraries of their own, and are imported when a step first needs them.
    """
    for name in THREAD_VARIABLES:
        # Unlike a change to `os.environ`, this does not reach the simulators that this process
        # starts, because their environments are copied from there.
        os.putenv(name, "1")
    threadpool_limits(1)


def limit_heaps() -> None:
    """Have all threads share `HEAPS` heaps, unless the user has set `MALLOC_ARENA_MAX`.

    By default glibc spreads threads over eight heaps for each core, and memory that is freed in one
    heap cannot be used by another. Any thread may make a step, so every heap would in time grow to
    the size of the largest step.
    """
    if platform.libc_ver()[0] == "glibc" and "MALLOC_ARENA_MAX" not in os.environ:
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, HEAPS)


class ShrinkingPool(Executor):
    """A pool of up to `size` threads, which gives back those that it no longer needs.

    A `ThreadPoolExecutor` keeps every thread that one burst of calls made it start, and uses them
    in turn. Each then fills a cache of freed memory of its own. So this replaces the whole pool
    every `POOL_SECONDS`, and the old threads end once they have finished their calls.

    Only one thread may submit work, as in a gRPC server.
    """

    def __init__(self, size: int, name: str) -> None:
        self._settings = size, name
        self._pool, self._made = ThreadPoolExecutor(size, name), time.monotonic()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """Run `fn` on an idle thread, or on a new one if none is idle."""
        if (now := time.monotonic()) - self._made > POOL_SECONDS:
            self._pool.shutdown(wait=False)
            self._pool, self._made = ThreadPoolExecutor(*self._settings), now
        return self._pool.submit(fn, *args, **kwargs)

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the threads. This does not wait for those of a pool that has been replaced."""
        self._pool.shutdown(wait, cancel_futures=cancel_futures)
