"""Real Chromium. A test module takes the fixtures with `from tests.web.browser import browser, tab`."""

from urllib.parse import urlsplit

import pytest
from playwright.sync_api import sync_playwright

from tests.servers import require_program

FLAGS = [
    "--disable-gpu",
    "--disable-quic",
    "--no-first-run",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--no-proxy-server",
]


class Tab:
    """`open(url)` gives a Playwright page. A console error, or a request to any other server, fails the test."""

    def __init__(self, browser):
        # Far from any test's site, so that a time shown by the browser's own clock is noticed.
        self.context = browser.new_context(viewport={"width": 1280, "height": 900}, timezone_id="Pacific/Chatham")
        self.context.set_default_timeout(30_000)
        self.context.route(lambda url: urlsplit(url).netloc != self.server, self._stop)
        self.page = self.context.new_page()
        self.page.on("pageerror", lambda error: self.faults.append(str(error)))
        self.page.on("console", lambda message: message.type == "error" and self.faults.append(message.text))
        self.server, self.faults, self.expected = None, [], []

    def open(self, url):
        self.server = urlsplit(url).netloc
        self.page.goto(url)
        return self.page

    def allow(self, *texts):
        """Chromium logs each refused request as an error: a test that causes one names it, like "422"."""
        self.expected += texts

    def _stop(self, route):
        self.faults.append(f"a request left the server: {route.request.url}")
        route.abort()


@pytest.fixture(scope="module")
def browser():
    program = require_program("chromium")
    with sync_playwright() as playwright, playwright.chromium.launch(executable_path=program, args=FLAGS) as chromium:
        yield chromium


@pytest.fixture
def tab(browser):
    tab = Tab(browser)
    yield tab
    tab.context.close()
    faults = [fault for fault in tab.faults if not any(text in fault for text in tab.expected)]
    assert not faults, faults
