"""Makes sure that the limit on open files leaves room for a command's workers."""

import os
import sys
from contextlib import suppress

from manypeaks.client import InvalidError

FILES_PER_WORKER = 7
"""Starting a simulator takes up to six descriptors, and a private server has a connection to its
store for each worker that calls at once."""
FILES_BESIDES = 32
"""Enough for gRPC, the data folder's locks, and the modules that are imported as the work goes."""


def make_room_for(workers: int) -> None:
    """Raise the soft limit as far as the workers need, or raise `InvalidError` if it cannot be."""
    if sys.platform == "win32":
        return
    import resource

    besides = FILES_BESIDES
    with suppress(OSError):
        besides += len(os.listdir("/dev/fd"))  # noqa: PTH208
    needed = besides + FILES_PER_WORKER * workers
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    if soft == resource.RLIM_INFINITY or soft >= needed:
        return
    try:
        resource.setrlimit(resource.RLIMIT_NOFILE, (needed, hard))
    except (ValueError, OSError):
        limit = max(soft, hard)
        most = (limit - besides) // FILES_PER_WORKER
        raise InvalidError(
            f"--workers {workers} needs up to {needed} open files, and the limit is {limit} "
            f"(ulimit -n). Raise the hard limit{f', or use --workers {most} or fewer' * (most > 0)}"
        ) from None
