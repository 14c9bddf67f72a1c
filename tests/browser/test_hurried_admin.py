"""No sequence of clicks on the docs page stores something that the admin did not choose."""

import pytest
from playwright.async_api import expect
from structlog.testing import capture_logs

from gateway.sandbox.samples import sample_pdf
from tests.access.support import share
from tests.support.client import ok, path_of

PARENT = "Candidate/123"
OLD, NEW = sample_pdf("Old"), sample_pdf("New")
BODY_TYPES = ["multipart/form-data", "application/octet-stream"]


@pytest.fixture
async def cv(api):
    return await api.add("bullhorn", PARENT, "cv.pdf", OLD)


async def test_the_page_opens_on_status_and_files_with_the_protocols_folded(anonymous_docs, shot):
    page = anonymous_docs.page
    await page.goto(page.url + "?utm_source=mail")
    sections = page.locator(".opblock-tag > a")
    await expect(sections.first).to_have_text("Status")
    names = await sections.all_inner_texts()
    assert (names[1], names[-1]) == ("Files", "Protocol details")
    await expect(page.locator(".opblock").first).to_contain_text("/v1/admin/status")
    await expect(page.locator(".opblock").first).to_be_in_viewport()
    plumbing = page.locator(".opblock-head, .opblock-options, .opblock[id*='tus_']")
    assert await plumbing.count() == 0
    await page.set_viewport_size({"width": 1180, "height": 1010})
    await shot(page, "docs-page")
    await sections.last.click()
    await plumbing.first.wait_for()


@pytest.mark.parametrize("body_type", BODY_TYPES)
async def test_after_reset_the_file_shown_is_sent(docs, api, cv, body_type):
    form = await docs.open("replace_content", id=cv["id"])
    await form.choose_media_type(body_type)
    await form.pick_file("new.pdf", NEW)
    await form.press("Reset")
    assert await form.block.locator("[type=file]").evaluate("input => input.files.length") == 1
    await form.execute(200)
    assert await api.content(cv) == NEW


async def test_reset_puts_no_made_up_values_in_an_upload(docs):
    form = await docs.open("upload", parent=PARENT)
    await form.pick_file("new.pdf", NEW)
    await form.press("Reset")
    await form.execute(201)
    stored = await form.json()
    assert (stored["name"], stored["size"]) == ("new.pdf", len(NEW))
    assert "string" not in stored.values()


async def test_with_no_file_nothing_is_sent_and_no_old_reply_stays(docs, bullhorn, cv, shot):
    form = await docs.open("replace_content", id=cv["id"])
    await form.pick_file("new.pdf", NEW)
    await form.execute(200)
    bullhorn.calls.clear()
    await form.block.locator("[type=file]").set_input_files([])
    await form.press("Execute")
    await expect(form.block.get_by_role("alert")).to_contain_text("Choose a file")
    await expect(form.block.locator(".live-responses-table")).to_have_count(0)
    await shot(form.block, "docs-no-file")
    await form.pick_file("other.pdf", OLD)
    await form.fold()  # this empties the picker, but not Swagger UI's memory of it
    form = await docs.open("replace_content")
    await form.press("Execute")
    await expect(form.block.get_by_role("alert")).to_contain_text("Choose a file")
    assert bullhorn.count() == 0


@pytest.mark.parametrize("pause", [0, 300])
async def test_a_double_click_stores_one_file(docs, api, pause):
    form = await docs.open("upload", parent=PARENT)
    await form.pick_file("once.pdf", NEW)
    execute = form.block.get_by_role("button", name="Execute")
    await execute.click(click_count=2, delay=pause, position={"x": 20, "y": 10})
    await form.shows(201)
    await form.pick_file("empty.txt", b"")
    await form.execute(201)
    names = [item["name"] for item in await api.items("bullhorn", PARENT)]
    assert (names.count("once.pdf"), names.count("empty.txt")) == (1, 1)


async def test_an_empty_or_inline_download_is_a_link(docs, api, cv, shot):
    empty = await api.add("bullhorn", PARENT, "empty, 100%.txt", b"")
    for file, data in ((empty, b""), (cv, OLD)):
        form = await docs.open("download", id=file["id"])
        for disposition in ("attachment", "inline"):
            await form.block.locator("[data-param-name=disposition] select").select_option(
                disposition
            )
            await form.execute(200)
            assert await form.save_file() == (file["name"], data)
            assert "%PDF" not in await form.block.inner_text()
    await shot(form.block.locator(".live-responses-table"), "docs-download")


async def test_changing_only_the_connection_uploads_nothing(docs, fourhse):
    form = await docs.open("upload", connection="4hse")
    await form.pick_file("new.pdf", NEW)
    await form.press("Execute")
    await form.block.get_by_text("Required field is not provided").wait_for()
    assert fourhse.count() == 0


async def test_a_wrong_key_in_any_alphabet_gets_401(anonymous_docs):
    await anonymous_docs.authorize("не тот ключ")
    form = await anonymous_docs.open("admin_status")
    await form.execute(401)
    assert "key" in (await form.json())["detail"]


async def test_a_cyrillic_user_reaches_the_log_and_a_pasted_url_is_explained(docs, api, cv):
    with capture_logs() as lines:
        await (await docs.open("list_connections", **{"X-On-Behalf-Of": "Пётр"})).execute(200)
    assert "Пётр" in [line.get("on_behalf_of") for line in lines]
    form = await docs.open("download_shared", token=(await share(api, cv))["url"])
    await form.execute(404)
    assert "last part of the URL" in (await form.json())["detail"]


async def test_an_untouched_or_reset_body_changes_nothing(docs, api, cv):
    form = await docs.open("update_attachment", id=cv["id"])
    await form.execute(400)
    await form.fill("body", {"description": "typed, and then reset"})
    await form.press("Reset")
    await form.execute(400)
    assert ok(await api.get(path_of(cv))) == cv
