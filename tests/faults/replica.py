"""`manypeaks`, but the next step sends its own process the signal in a file named `signal`."""

import os
import signal
from pathlib import Path

from manypeaks.cli.main import main
from manypeaks.engine.driver.search import Search


def propose(self, *arguments, real=Search.propose):
    try:
        taken = Path("signal").rename(f"signal-{os.getpid()}")
    except FileNotFoundError:
        pass
    else:
        # Sent to the process, it could land on another thread while this one went on to commit.
        signal.raise_signal(int(taken.read_text()))
    return real(self, *arguments)


Search.propose = propose
main()
