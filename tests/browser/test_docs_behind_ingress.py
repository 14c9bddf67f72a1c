import pytest

from tests.browser.docs_page import DocsPage
from tests.deployment.ingress import behind_nginx


@pytest.mark.parametrize("strips", [True, False])
async def test_the_docs_page_works_under_a_sub_path(tmp_path, start_gateway, browser_page, strips):
    requested = []
    browser_page.on("request", lambda request: requested.append(request.url))
    async with behind_nginx(tmp_path, start_gateway, strips=strips) as url:
        await browser_page.goto(f"{url}/")
        docs = DocsPage(browser_page)
        upload = await docs.open("upload", parent="Candidate/123")
        await upload.pick_file("a.bin", b"bytes")
        await upload.execute(201)
        download = await docs.open("download", id=(await upload.json())["id"])
        await download.execute(200)
        assert await download.save_file() == ("a.bin", b"bytes")
    assert [each for each in requested if not each.startswith((url, "data:", "blob:"))] == []
