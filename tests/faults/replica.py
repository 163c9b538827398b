"""`manypeaks`, but the next step sends its own process the signal in a file named `signal`."""

import os
from pathlib import Path

from manypeaks.cli.main import main
from manypeaks.engine.search import Search


def propose(self, *arguments, real=Search.propose):
    try:
        taken = Path("signal").rename(f"signal-{os.getpid()}")
    except FileNotFoundError:
        pass
    else:
        os.kill(os.getpid(), int(taken.read_text()))
    return real(self, *arguments)


Search.propose = propose
main()
