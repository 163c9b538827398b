"""Keeps native libraries from sizing their threads and heaps by the machine's number of cores."""

import ctypes
import os
import platform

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
