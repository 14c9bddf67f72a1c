"""Every address that the gateway gives out leads back to it, under the path of `public_url`."""

import re

import pytest

from tests.deployment.ingress import PREFIX, behind_nginx
from tests.support.client import Client, ok, path_of, problem

KEY = "the-apps-key"


@pytest.fixture(params=[True, False], ids=["stripped", "kept"])
async def public(request, tmp_path, start_gateway):
    settings = {"clients": {"app": {"key": KEY}}, "signing_key": "s" * 32}
    async with (
        behind_nginx(tmp_path, start_gateway, strips=request.param, **settings) as url,
        Client(url, KEY) as client,
    ):
        yield client


async def test_locations_and_shared_urls(public):
    created = await public.upload("4hse", "/projects/demo/", "Zoë.txt", b"text")
    file = ok(created, 201)
    assert ok(await public.get(created.url.join(created.headers["location"]))) == file
    shared = ok(await public.post(path_of(file, "/share")))
    assert (await public.get(shared["url"])).content == b"text"
    problem(await public.get("/no/such/route"), 404, "not_found")


@pytest.mark.parametrize("start", ["/", "/docs", "/docs/"])
async def test_the_docs_page_and_its_files(public, start):
    page = await public.get(start, follow_redirects=True)
    assert (page.status_code, page.url.path) == (200, f"{PREFIX}/docs")
    for asset in re.findall(r'(?:src|href)="([^"]+)"', page.text):
        assert (await public.get(page.url.join(asset))).status_code == 200
    assert ok(await public.get("/openapi.json"))["servers"] == [{"url": PREFIX}]


@pytest.mark.parametrize(
    ("path", "prefix"),
    [("/v1", "/v1"), ("/docs/", "/docs"), ("/v", "/v"), ("/résumés", "/r%C3%A9sum%C3%A9s")],
)
async def test_a_prefix_may_look_like_a_route_or_need_encoding(start_one, path, prefix):
    api = await start_one("hh", public_url=f"https://tools.test{path}")
    for start in ("", prefix):
        ok(await api.get(f"{start}/v1/connections"))
        assert (await api.get(f"{start}/docs")).status_code == 200
        assert (await api.get(f"{start}/docs/page.js")).status_code == 200
        assert (await api.get(f"{start}/")).headers["location"] == f"{prefix}/docs"
