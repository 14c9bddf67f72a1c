"""The proxy settings in the deployment guide carry the longest signed URL, and log none."""

import asyncio
from urllib.parse import urlsplit

import pytest

from tests.deployment.files import CONFIG, read_yaml
from tests.deployment.ingress import advised_directives, behind_nginx
from tests.support.client import Client, ok
from tests.support.waiting import eventually
from tests.uploads.support import DATA, ask_for_url, create, patch, stored


@pytest.fixture
async def public(tmp_path, start_gateway):
    settings = {"signing_key": "s" * 32, "upload_dir": str(tmp_path / "uploads")}
    async with (
        behind_nginx(tmp_path, start_gateway, strips=False, **settings) as url,
        Client(url) as client,
    ):
        yield client


async def test_a_long_upload_url_works_with_tus(public, bullhorn):
    url = ok(await ask_for_url(public, description="d" * 5600))["url"]
    assert 7500 < len(url) <= 8000
    created = await create(public, len(DATA), at=url)
    ok(created, 201)
    ok(await patch(public, created.url.join(created.headers["location"]), 0, DATA), 204)
    assert stored(bullhorn) == [DATA]


async def test_a_failed_upload_leaves_its_url_in_no_log(tmp_path):
    async def hang_up(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.close()

    async with await asyncio.start_server(hang_up, "127.0.0.1", 0) as broken:

        async def start(**_):
            return Client(f"http://127.0.0.1:{broken.sockets[0].getsockname()[1]}")

        async with behind_nginx(tmp_path, start, strips=False) as url, Client(url) as client:
            assert (await client.post("/v1/upload/u1.the-token", content=DATA)).status_code == 502
            await client.get(urlsplit(url)._replace(path="/logged").geturl())
            await eventually(lambda: "/logged" in (tmp_path / "access.log").read_text())
    for log in ("access.log", "nginx.log"):
        assert "the-token" not in (tmp_path / log).read_text()


def test_the_ingress_asks_for_the_same():
    annotations = read_yaml(CONFIG / "kubernetes/ingress/ingress.yaml")["metadata"]["annotations"]
    advised = advised_directives()
    for name in ("proxy_buffer_size", "proxy_buffering", "proxy_request_buffering"):
        assert annotations["nginx.ingress.kubernetes.io/" + name.replace("_", "-")] == advised[name]
