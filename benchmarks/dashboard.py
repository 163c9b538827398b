"""Measures how long the dashboard takes to draw a large study, in headless Chromium.

Run it as `python -m benchmarks.dashboard`. It needs Playwright and a `chromium` on the PATH.
"""

import argparse
import re
import shutil
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import psutil
from playwright.sync_api import sync_playwright

from manypeaks.cli.runtime import backends
from manypeaks.cli.runtime.flags import Target
from manypeaks.client import Study

NAMES = [f"x{index}" for index in range(30)]
SPEC = {
    "name": "large",
    "budget": 1000,
    "seed": 1,
    "parameters": {name: {"low": -1, "high": 1} for name in NAMES},
}
FAILING = 0.02


def entries(count: int, seed: int) -> Iterator[dict[str, Any]]:
    """Yield results at random points, each with a further output. A few are failures."""
    rng = np.random.default_rng(seed)
    for _ in range(count):
        point = rng.uniform(-1, 1, len(NAMES))
        entry: dict[str, Any] = {"params": dict(zip(NAMES, point.tolist(), strict=True))}
        if rng.random() < FAILING:
            yield entry | {"failure_reason": f"no convergence after {rng.integers(999)} steps"}
        else:
            value = float(np.square(np.abs(point) - 0.5).sum())
            yield entry | {"outputs": {"value": value, "mass": float(point.sum())}}


def cpu_seconds() -> float:
    """Return the processor time of the dashboard, the store and the browser so far."""
    return sum(sum(each.cpu_times()[:2]) for each in psutil.Process().children(recursive=True))


@contextmanager
def timed(name: str) -> Iterator[None]:
    """Print the wall time and the processor time of a `with` block."""
    began, used = time.monotonic(), cpu_seconds()
    yield
    print(f"{name:<44}{time.monotonic() - began:6.2f} s{cpu_seconds() - used:8.2f} s of CPU")


@contextmanager
def dashboard(folder: Path) -> Iterator[Callable[[], str]]:
    """Start the command, and yield a function that waits until it listens and returns its URL."""
    command = [sys.executable, "-m", "manypeaks.cli", "dashboard", "--listen", "127.0.0.1:0"]
    with subprocess.Popen([*command, "--data", folder], stderr=subprocess.PIPE, text=True) as run:

        def url() -> str:
            line = run.stderr.readline() if run.stderr else ""
            if not (found := re.search(r"http://\S+", line)):
                raise RuntimeError(f"the dashboard did not start: {line}")
            return found[0]

        try:
            yield url
        finally:
            run.terminate()


def measure(folder: Path, study: Study) -> None:
    """Time each step until all of the page's plots have been painted."""
    count = study.status().imported
    with sync_playwright() as driver:
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        tab = browser.new_page(viewport={"width": 1400, "height": 2200})
        tab.set_default_timeout(120_000)

        def drawn(condition: str) -> None:
            tab.wait_for_selector(f"body{condition}")
            tab.evaluate("new Promise(done => requestAnimationFrame(() => setTimeout(done)))")

        with dashboard(folder) as listening:
            with timed("Starting the command"):
                url = listening()
            with timed(f"First view of {count:,} trials, nothing cached"):
                tab.goto(f"{url}study?name={study.name}", wait_until="commit")
                drawn(f'[data-drawn="{count}"]')
            with timed("Then the wait for its designs, if any"):
                tab.wait_for_selector("#groups button:has-text('basin 1')")
                drawn("")
            with timed("Reload"):
                tab.reload(wait_until="commit")
                drawn(f'[data-drawn="{count}"]')
            study.import_trials(entries(10, seed=count))
            with timed("Ten new results, with the wait for a poll"):
                drawn(f'[data-drawn="{count + 10}"]')
            with timed("A change of the filter"):
                tab.locator("#groups button").last.click()
                drawn(f':not([data-drawn="{count + 10}"])')


def main() -> None:
    """Make the study if its folder lacks it, and measure the dashboard on it."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--trials", type=int, default=100_000)
    parser.add_argument("--data", type=Path, help="Keep the study here, for the next run to reuse.")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as temporary:
        folder = options.data or Path(temporary)
        with backends.open_client(Target(data=folder), patience=60) as client:
            study = client.open_study(SPEC)
            if not study.status().imported:
                study.import_trials(entries(options.trials, seed=0))
            measure(folder, study)


if __name__ == "__main__":
    main()
