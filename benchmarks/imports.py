"""Measures the import of a large file, and the first `show` after it.

Run it as `python -m benchmarks.imports [--rows N] [--parameters N]`. Each command is a process of
its own on a new data folder, so its figures include the replica that it runs within itself. On
Linux a peak is never below this script's own memory, of about 120 MiB.
"""

import argparse
import contextlib
import os
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

from benchmarks.service import rig
from benchmarks.tables import table

SAMPLE_SECONDS = 0.1
"""How often the memory of the store is looked at. The command's own peak comes from the kernel."""
MIB = 2**20


def write_files(folder: Path, rows: int, parameters: int) -> None:
    """Write a study, and results of Rastrigin's function at random points with all their digits."""
    names = [f"x{index}" for index in range(parameters)]
    ranges = "".join(f"{name} = {{ low = -5.12, high = 5.12 }}\n" for name in names)
    (folder / "study.toml").write_text(f'name = "big"\nbudget = 1000\n[parameters]\n{ranges}')
    rng = np.random.default_rng(1)
    with (folder / "results.csv").open("w") as file:
        print(*names, "value", sep=",", file=file)
        for start in range(0, rows, 1000):
            points = rng.uniform(-5.12, 5.12, (min(1000, rows - start), parameters))
            values = np.sum(points**2 + 10 * (1 - np.cos(2 * np.pi * points)), axis=1)
            np.savetxt(file, np.column_stack([points, values]), "%.17g", ",")


def measure(folder: Path, *arguments: str, status: int = 0) -> dict[str, str]:
    """Run a command, which must end with `status`, and return its time and its peak memory."""
    command = [sys.executable, "-m", "manypeaks.cli", *arguments]
    command += ["--data", "data"] * ("--server" not in arguments)
    began, store = time.perf_counter(), 0
    process = subprocess.Popen(command, cwd=folder, stdout=subprocess.DEVNULL)
    sampled = began
    try:
        while not (ended := os.wait4(process.pid, os.WNOHANG))[0]:
            time.sleep(0.01)
            if time.perf_counter() - sampled > SAMPLE_SECONDS:
                store, sampled = max(store, _store_memory(process.pid)), time.perf_counter()
    except BaseException:
        process.kill()
        raise
    seconds, usage = time.perf_counter() - began, ended[2]
    process.returncode = os.waitstatus_to_exitcode(ended[1])
    if process.returncode != status:
        raise RuntimeError(f"{arguments[0]} ended with the status {process.returncode}")
    peak = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return {
        "seconds": f"{seconds:.1f}",
        "CPU seconds": f"{usage.ru_utime + usage.ru_stime:.1f}",
        "peak, MiB": f"{peak / MIB:.0f}",
        "the store's peak, MiB": f"{store / MIB:.0f}",
    }


def _store_memory(command: int) -> int:
    """Return the memory of the largest process that the command has started, which is its store."""
    with contextlib.suppress(psutil.Error):
        children = psutil.Process(command).children(recursive=True)
        return max((int(child.memory_info().rss) for child in children), default=0)
    return 0


def main() -> None:
    """Print a table of the commands."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=200_000)
    parser.add_argument("--parameters", type=int, default=20)
    parser.add_argument("--bad-row", action="store_true", help="First try it with a bad last row.")
    options = parser.parse_args()
    signal.signal(signal.SIGTERM, signal.default_int_handler)  # The command must not outlive this.
    with tempfile.TemporaryDirectory() as name:
        write_files(folder := Path(name), options.rows, options.parameters)
        size = (file := folder / "results.csv").stat().st_size
        measure(folder, "create", "study.toml")
        figures = {"`show`, empty": measure(folder, "show", "big")}
        if options.bad_row:
            with file.open("a") as appended:
                appended.write("0," * options.parameters + "oops\n")
            figures["`import`, refused"] = measure(folder, "import", "big", file.name, status=2)
            os.truncate(file, size)
        figures["`import`"] = measure(folder, "import", "big", file.name)
        figures["The first `show`"] = measure(folder, "show", "big")
        flags = "--listen", "127.0.0.1:0", "--data", str(folder / "data")
        with rig.server("manypeaks.cli", "serve", *flags) as replica:
            served = measure(folder, "show", "big", "--server", replica.address)
            replica.process.terminate()
            replica.process.wait()
        figures["The first `show` of a new `serve`"] = {"seconds": served["seconds"]}
    title = f"{options.rows:,} rows of {options.parameters} parameters, {size / MIB:.0f} MiB"
    print(table(title, figures))


if __name__ == "__main__":
    main()
