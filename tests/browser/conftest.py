import os
import shutil

import pytest
from playwright.async_api import async_playwright

from gateway.settings.clients import ALL_ACTIONS
from tests.browser.docs_page import DocsPage

KEY = "the-admin-key"
PROGRAMS = ("chromium", "chromium-browser", "google-chrome")


@pytest.fixture
async def api(start_gateway):
    return await start_gateway(
        clients={"app": {"key": KEY, "actions": ALL_ACTIONS}}, signing_key="s" * 32, events={}
    )


@pytest.fixture
async def browser_page():
    program = next(filter(None, map(shutil.which, PROGRAMS)), None)
    assert program, f"None of {', '.join(PROGRAMS)} is on PATH"
    async with async_playwright() as playwright:
        browser = await playwright.chromium.launch(executable_path=program)
        page = await browser.new_page()
        page.set_default_timeout(20_000)
        yield page
        await browser.close()


@pytest.fixture
async def anonymous_docs(api, browser_page):
    """A request to another host, a breach of the page's policy or a script error fails the test."""
    origin = str(api.base_url).rstrip("/")
    urls, messages, crashes = [], [], []
    browser_page.on("request", lambda request: urls.append(request.url.removeprefix("blob:")))
    browser_page.on("console", lambda message: messages.append(message.text))
    browser_page.on("pageerror", lambda error: crashes.append(error))
    reply = await browser_page.goto(origin)
    assert "default-src 'self'" in reply.headers["content-security-policy"]
    yield DocsPage(browser_page)
    assert [url for url in urls if not url.startswith((f"{origin}/", "data:"))] == []
    assert [text for text in messages if "Content Security Policy" in text] == []
    assert crashes == []


@pytest.fixture
async def docs(anonymous_docs):
    await anonymous_docs.authorize(KEY)
    return anonymous_docs


@pytest.fixture
def shot():
    """Saves a screenshot of a page or an element, if SCREENSHOTS names a directory."""

    async def save(target, name):
        if directory := os.environ.get("SCREENSHOTS"):
            without_version = ".info .title small { visibility: hidden }"
            await target.screenshot(path=f"{directory}/{name}.png", style=without_version)

    return save
