"""A real browser. A test module or its conftest imports both fixtures, `browser` and `page`."""

from contextlib import contextmanager
from urllib.parse import urlsplit

import pytest

from tests.support import program

PATIENCE_MS = 60_000
_LOCAL = ("127.0.0.1", "localhost", "::1", None)


@contextmanager
def chromium():
    """The system's Chromium, unable to resolve any name but this machine's."""
    from playwright.sync_api import expect, sync_playwright

    path = program("chromium")
    expect.set_options(timeout=PATIENCE_MS)
    rules = "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost"
    with sync_playwright() as playwright:
        launched = playwright.chromium.launch(executable_path=path, args=[rules, "--disable-gpu"])
        try:
            yield launched
        finally:
            launched.close()


# Playwright keeps an event loop running in this thread, so it must be gone before the next module's async tests.
@pytest.fixture(scope="module")
def browser():
    with chromium() as launched:
        yield launched


@pytest.fixture
def page(browser):
    """A fresh page. The test fails if a script throws, a dialog opens or anything is asked of another host."""
    context = browser.new_context(viewport={"width": 1280, "height": 900}, locale="en-GB")
    context.set_default_timeout(PATIENCE_MS)
    opened = context.new_page()
    faults = []
    opened.on("pageerror", lambda error: faults.append(f"script error: {error}"))
    opened.on("dialog", lambda dialog: (faults.append(f"dialog: {dialog.message}"), dialog.dismiss()))
    opened.on("request", lambda sent: urlsplit(sent.url).hostname in _LOCAL or faults.append(f"request: {sent.url}"))
    yield opened
    context.close()
    assert not faults
