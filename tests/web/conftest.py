import re

import pytest
from playwright.sync_api import expect, sync_playwright

from tests.support import program

expect.set_options(timeout=20_000)


@pytest.fixture(scope="module")
def browser():
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program("chromium"))


@pytest.fixture
def visit(browser):
    """Open a page. Any error in its console, and any request to another host, fails the test."""
    context, faults = browser.new_context(viewport={"width": 900, "height": 600}, timezone_id="Asia/Kolkata"), []

    def visit(service, path="/", tolerate="$^"):
        page = context.new_page()
        page.on("console", lambda m: m.type == "error" and not re.search(tolerate, m.text) and faults.append(m.text))
        page.on("pageerror", lambda error: faults.append(error))
        page.on("request", lambda r: r.url.startswith((service.url, "data:", "blob:")) or faults.append(r.url))
        page.on("dialog", lambda dialog: dialog.accept())
        page.goto(service.url + path)
        return page

    yield visit
    context.close()
    assert faults == []
