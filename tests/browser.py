"""Real Chromium, with a record of every console error and every request that leaves the twin."""

from contextlib import contextmanager

from playwright.sync_api import expect, sync_playwright

from tests.servers import find

expect.set_options(timeout=90_000)


@contextmanager
def browser_page(address, width=1280, height=900):
    """The browser's own zone is far from every plant's. ``page.complaints`` must be empty at the end."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(executable_path=find("chromium"), args=["--no-proxy-server"])
        page = browser.new_page(viewport={"width": width, "height": height}, timezone_id="Pacific/Auckland")
        page.set_default_timeout(90_000)
        page.complaints = complaints = []
        page.on("console", lambda message: message.type in ("error", "warning") and complaints.append(message.text))
        page.on("pageerror", lambda error: complaints.append(error.stack or str(error)))
        page.on("request", lambda request: request.url.startswith((address, "data:")) or complaints.append(request.url))
        page.goto(address)
        yield page
        browser.close()
        assert complaints == []
