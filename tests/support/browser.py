"""Opens pages in headless Chromium, and fails a test whose page complains or reaches elsewhere."""

from contextlib import contextmanager

import pytest

from tests.conftest import program

HOSTILE = '</svg><img src=x onerror="document.title=name">$a_$'
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync"]


@contextmanager
def open_tab(allowed, expected=(), **settings):
    """Yield a tab of a browser that has no WebGL. `settings` are those of its context.

    Each request must begin with one of `allowed`, and each message with one of `expected`.
    """
    chromium = program("chromium")
    # Only `make test-all` installs Playwright, and the other tests must run without it.
    playwright = pytest.importorskip("playwright.sync_api")
    with playwright.sync_playwright() as driver:
        flags = [*QUIET, "--disable-gpu", "--disable-3d-apis"]
        browser = driver.chromium.launch(executable_path=chromium, args=flags)
        tab, trouble = browser.new_context(**settings).new_page(), []
        tab.set_default_timeout(60_000)
        tab.on("console", lambda said: said.text.startswith(expected) or trouble.append(said.text))
        tab.on("pageerror", lambda error: trouble.append(error))
        tab.on(
            "request", lambda request: request.url.startswith(allowed) or trouble.append(request)
        )
        yield tab
        browser.close()
    assert trouble == []
