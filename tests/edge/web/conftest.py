import shutil

import pytest
from playwright.sync_api import expect

from benchmarks.rig.browser import DESKTOP, PHONE, chromium

expect.set_options(timeout=60_000)


@pytest.fixture(scope="module")
def browser():
    if not shutil.which("chromium"):
        pytest.skip("needs chromium on the PATH")
    with chromium() as started:
        yield started


@pytest.fixture
def visit(browser):
    """Opens a page, and fails if it raises, or asks any other place for anything."""
    errors = []

    def opened(url, size="phone", **options):
        page = browser.new_page(**{"phone": PHONE, "desktop": DESKTOP}[size], **options)
        origin = "/".join(url.split("/")[:3])
        own = (origin, f"blob:{origin}")
        page.on("pageerror", lambda error: errors.append(error))
        page.on("request", lambda sent: sent.url.startswith(own) or errors.append(sent.url))
        page.on("console", lambda line: "Security Policy" in line.text and errors.append(line.text))
        page.goto(url)
        return page

    yield opened
    for context in browser.contexts:
        context.close()
    assert not errors
