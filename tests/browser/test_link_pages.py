"""An applicant opens a mailed link on a phone."""

import asyncio

import pytest
from playwright.async_api import expect

from gateway.sandbox import Fault
from tests.access.support import revoke, share
from tests.support.client import ok
from tests.support.steps import REFUSAL
from tests.uploads.support import CLIENTS, DATA, ask_for_url, stored

NAME = "<img src=x onerror=alert(1)> & Résumé_of_a_person_with_a_very_long_name_indeed.pdf"
TYPES = ["application/pdf", "application/msword", "image/*"]


@pytest.fixture
async def api(start_one, bullhorn):
    bullhorn.switches.refused_name_characters = ""
    return await start_one("bullhorn", clients=CLIENTS, signing_key="s" * 32)


@pytest.fixture
async def link(api):
    return ok(await ask_for_url(api, content_types=TYPES, max_size=200_000))


@pytest.fixture(params=[True, False], ids=["script", "no script"])
def scripts(request):
    return request.param


@pytest.fixture
async def phone(browser_page, api, scripts):
    """A request to another host, a breach of the page's policy or a script error fails the test."""
    page = await browser_page.context.browser.new_page(
        viewport={"width": 360, "height": 640},
        device_scale_factor=2,
        is_mobile=True,
        has_touch=True,
        java_script_enabled=scripts,
        color_scheme="light" if scripts else "dark",
    )
    urls, messages, crashes = [], [], []
    page.on("request", lambda request: urls.append(request.url))
    page.on("console", lambda message: messages.append(message.text))
    page.on("pageerror", lambda error: crashes.append(error))
    yield page
    assert [url for url in urls if not url.startswith((str(api.base_url), "data:"))] == []
    assert [text for text in messages if "Content Security Policy" in text] == []
    assert crashes == []


async def send(page, data, name=NAME):
    file = {"name": name, "mimeType": "application/pdf", "buffer": data}
    await page.get_by_label("Your file").set_input_files(file)
    await page.get_by_role("button", name="Send", exact=True).click()


async def test_refusals_keep_the_form_and_a_good_file_ends_it(phone, link, bullhorn, scripts, shot):
    await phone.goto(link["url"])
    await expect(phone.locator("#terms")).to_contain_text("PDF, Word (.doc), Images")
    await expect(phone.locator("#terms")).to_contain_text("Up to 200 kB")
    await shot(phone, f"upload-form-{scripts}")
    for data, refusal in ((b"plain text", "not accepted"), (DATA * 3, "too large")):
        await send(phone, data)
        await expect(phone.get_by_role("alert")).to_contain_text(refusal)
    bullhorn.inject(REFUSAL, on="upload")
    await send(phone, DATA)
    await expect(phone.get_by_role("alert")).to_contain_text("did not work")
    await shot(phone, f"upload-refused-{scripts}")

    await send(phone, DATA)
    await expect(phone.get_by_role("heading")).to_have_text("Your file has been received")
    await expect(phone.get_by_text(NAME)).to_be_visible()
    assert await phone.locator("img, form").count() == 0
    assert (await phone.locator("html").bounding_box())["width"] == 360
    assert (await phone.get_by_text(NAME).bounding_box())["width"] < 360
    await shot(phone, f"upload-done-{scripts}")
    assert stored(bullhorn, NAME) == [DATA]
    await phone.goto(link["url"])
    await expect(phone.get_by_role("heading")).to_contain_text("already received")


@pytest.mark.parametrize("scripts", [True])
async def test_the_keyboard_is_enough_and_progress_is_announced(phone, link, bullhorn, shot):
    release = asyncio.Event()
    held = bullhorn.inject(Fault(hold=release), on="upload")
    await phone.goto(link["url"])
    async with phone.expect_file_chooser() as opening:
        await phone.keyboard.press("Tab")
        await expect(phone.get_by_label("Your file")).to_be_focused()
        await phone.keyboard.press("Space")
    await (await opening.value).set_files({"name": "cv.pdf", "mimeType": "", "buffer": DATA})
    for key in ("Tab", "Enter", "Enter"):
        await phone.keyboard.press(key)
    await held.reached.wait()
    await expect(phone.get_by_role("progressbar", name="Upload progress")).to_be_visible()
    await expect(phone.get_by_role("status")).to_contain_text("Sending")
    await shot(phone, "upload-sending")
    release.set()
    await expect(phone.get_by_role("heading", name="has been received")).to_be_focused()
    assert bullhorn.count("upload") == 1


@pytest.mark.parametrize("scripts", [True])
async def test_a_lost_connection_keeps_the_chosen_file(phone, link, bullhorn):
    await phone.goto(link["url"])
    await phone.context.set_offline(True)
    await send(phone, DATA)
    await expect(phone.get_by_role("alert")).to_contain_text("Check your connection")
    await phone.context.set_offline(False)
    await phone.get_by_role("button", name="Send", exact=True).click()
    await expect(phone.get_by_role("heading")).to_contain_text("has been received")
    assert stored(bullhorn, NAME) == [DATA]


async def test_a_link_that_ends_says_so(phone, api, link, shot):
    await phone.goto(link["url"])
    ok(await revoke(api, link), 204)
    await send(phone, DATA)
    await expect(phone.get_by_role("heading")).to_have_text("This link has been revoked")
    shared = await share(api, await api.add("bullhorn", "Candidate/123", "a.pdf", DATA))
    ok(await revoke(api, shared), 204)
    assert (await phone.goto(shared["url"])).status == 403
    await expect(phone.get_by_role("heading")).to_have_text("This link has been revoked")
    await shot(phone, "link-revoked")
