"""Samples of `s2` URLs, their ids and revocations. Never change one to make a test pass."""

import pytest

from tests.access.support import revoke, visit
from tests.compatibility.test_stored_formats import SHARING
from tests.support.client import ok, problem

# Made by the client `app` with its key in SHARING. It expires in the year 3000.
SHARED = {
    "id": "r1.B5FezAD6j3a5Kh-FDhNKVgWd-FfT",
    "url": "/v1/shared/s2.vONlpu3R8KoSWsy7L_YtFn8cx5vv8twwCCBw87cxwCDgRr64VRxlOqh9s0ovv37cDNvUVGwyN"
    "YtmHKL2cn0BoCb-Cs5ECH6-b4mOQzUvMYj0qdAWTa-5mBf3MDJVCVtDMJu0OjHwRl8HzeKnoCQlGb6GgsfLp8G_lsSYEp"
    "q_X7_DiAW5Z72jtVlc",
}
EXPIRED_ID = "r1.AGVT8QD6j3a5Kh-FDhNKze_Lputn"


@pytest.fixture
def start(start_gateway, vendors):
    fourhse = vendors["4hse"]
    fourhse.add_file("/shared/", "a.pdf", b"%PDF shared")
    connection = fourhse.api_key_settings() | {"token_url": "http://4hse.test/token"}
    return lambda **settings: start_gateway({"4hse": connection}, **SHARING, **settings)


async def test_a_url_serves_its_file_and_an_id_is_its_clients(start):
    api = await start()
    assert (await visit(api, SHARED)).content == b"%PDF shared"
    ok(await revoke(api, {"id": EXPIRED_ID}, connection="4hse"), 204)


async def test_a_stored_revocation_holds(start, store, redis_server, tmp_path):
    if store:
        redis_server.client.zadd("attachment-gateway:v1:{4hse}:revoked:1", {SHARED["id"]: 4e10})
    else:
        (tmp_path / "state").mkdir()
        saved = tmp_path / "state/attachment-gateway.v1.4hse.revoked.1"
        saved.write_text(f'{{"{SHARED["id"]}":40000000000}}')
    refusal = problem(await visit(await start(**store), SHARED), 403, "forbidden")
    assert "revoked" in refusal["detail"]


async def test_a_stored_end_of_a_clients_urls_holds(start, store, redis_server, tmp_path):
    if store:
        redis_server.client.zadd("attachment-gateway:v1:{clients}:urls-ended1", {"app": 4e10})
    else:
        (tmp_path / "state").mkdir()
        saved = tmp_path / "state/attachment-gateway.v1.clients.urls-ended1"
        saved.write_text('{"app":40000000000}')
    refusal = problem(await visit(await start(**store), SHARED), 403, "forbidden")
    assert "revoked" in refusal["detail"]
