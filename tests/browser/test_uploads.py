"""A page on another origin sends a file, with the examples of docs/guides/browsers.md."""

import json
import os
import re
from pathlib import Path

import pytest
from aiohttp import web
from aiohttp.test_utils import TestServer

from tests.support.client import ok
from tests.support.steps import REFUSAL
from tests.uploads.support import CLIENTS, DATA, OTHER_DATA, ask_for_url, stored

PAGE = (Path(__file__).parents[2] / "docs/guides/browsers.md").read_text()
HTML, SCRIPT = (re.search(f"```{kind}\n(.*?)```", PAGE, re.DOTALL)[1] for kind in ("html", "js"))
NAME = "Idoneità.pdf"


@pytest.fixture
async def api(start_one, tmp_path):
    directory = str(tmp_path / "uploads")
    return await start_one("bullhorn", clients=CLIENTS, signing_key="s" * 32, upload_dir=directory)


@pytest.fixture
async def url(api):
    return ok(await ask_for_url(api, content_types=["application/pdf"]))["url"]


@pytest.fixture
async def page(browser_page, url):
    async def careers_page(_):
        return web.Response(text=HTML.replace("UPLOAD_URL", url), content_type="text/html")

    site = web.Application()
    site.router.add_get("/", careers_page)
    async with TestServer(site) as server:
        await browser_page.goto(f"http://localhost:{server.port}/")
        await choose(browser_page, DATA)
        yield browser_page


@pytest.fixture
async def tus_page(page, url):
    script = os.environ.get("TUS_JS_CLIENT")
    assert script, "TUS_JS_CLIENT must name tus.min.js, as `make test-browser` does"
    await page.add_script_tag(path=script)
    await page.evaluate(
        "url => { UPLOAD_URL = url; file = document.querySelector('input').files[0] }", url
    )
    return page


async def choose(page, data):
    file = {"name": NAME, "mimeType": "application/pdf", "buffer": data}
    await page.set_input_files("input", file)


async def test_the_example_sends_with_fetch_and_shows_refusals(page, bullhorn):
    for data, shown in (
        (b"plain text", "none of application/pdf"),
        (DATA, f"Received {NAME}"),
        (OTHER_DATA, "already taken another file"),
    ):
        await choose(page, data)
        await page.click("button")
        await page.get_by_text(shown).wait_for()
    assert stored(bullhorn, NAME) == [DATA]


async def test_the_form_works_without_its_script(page, url, bullhorn):
    await page.evaluate("form.onsubmit = null")
    await page.click("button")
    await page.wait_for_url(url)
    assert json.loads(await page.inner_text("pre"))["name"] == NAME
    assert stored(bullhorn, NAME) == [DATA]


async def test_a_form_without_its_enctype_is_told_so(page, url):
    await page.evaluate("form.onsubmit = null; form.removeAttribute('enctype')")
    await page.click("button")
    await page.wait_for_url(url)
    assert "enctype" in json.loads(await page.inner_text("pre"))["detail"]


async def test_fetch_sends_bare_bytes_after_a_preflight(page, url, bullhorn):
    send = """async url => {
        const body = document.querySelector("input").files[0];
        return (await fetch(url + "?name=raw.pdf", { method: "POST", body })).status;
    }"""
    assert await page.evaluate(send, url) == 201
    assert stored(bullhorn, "raw.pdf") == [DATA]


async def test_the_tus_example_gets_the_attachments_id(tus_page, api, bullhorn):
    attachment_id = await tus_page.evaluate(f"new Promise((done, failed) => {{ {SCRIPT} }})")
    assert await api.content({"connection": "bullhorn", "id": attachment_id}) == DATA


@pytest.mark.parametrize(
    "options",
    [{"chunkSize": 30_000}, {"uploadDataDuringCreation": True, "overridePatchMethod": True}],
    ids=["in parts", "with the creation"],
)
async def test_tus_js_client_sees_the_vendor_fail_and_finishes_later(
    tus_page, api, bullhorn, options
):
    await tus_page.evaluate(
        """options => {
            upload = new tus.Upload(file, {
                endpoint: UPLOAD_URL, metadata: { filename: file.name }, retryDelays: [0],
                ...options,
                onSuccess: () => settle("stored"),
                onError: () => settle("failed"),
            });
        }""",
        options,
    )
    run = "new Promise(resolve => { settle = resolve; upload.start() })"
    bullhorn.inject(REFUSAL, on="upload", times=None)
    assert await tus_page.evaluate(run) == "failed"
    bullhorn.clear_faults()
    sent = []
    tus_page.on("request", lambda request: sent.append(request.headers.get("upload-offset")))
    assert await tus_page.evaluate(run) == "stored"
    assert list(filter(None, sent)) == [str(len(DATA) - 1)]
    assert stored(bullhorn, NAME) == [DATA]
