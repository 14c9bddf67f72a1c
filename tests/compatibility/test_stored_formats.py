"""Samples that release 0.1 wrote, and that every later release must open.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

from base64 import b64decode

import msgspec
import pytest
from aiohttp import web
from aiohttp.test_utils import RawTestServer

from tests.support.client import ok, problem
from tests.support.steps import is_hit, listing, upload

pytestmark = pytest.mark.real_keys

IDS = {
    "v1.Q2FuZGlkYXRlLzEyMw.MjAx": ("bullhorn", "Candidate/123", "Résumé.pdf"),
    "v1.cGhvdG8.MTQwMDE": ("hh", "photo", "photo-14001"),
    "v1.cG9ydGZvbGlv.MTQwMDI": ("hh", "portfolio", "portfolio-14002"),
    "v1.L3Byb2plY3RzL2RlbW8v.b2ZmaWNlcy8": ("4hse", "/projects/demo/", "offices"),
    "v1.L3Byb2plY3RzL2RlbW8vb2ZmaWNlcy9NaWxhbm8v.SWRvbmVpdMOgIHNhbml0YXJpYS5wZGY": (
        "4hse",
        "/projects/demo/offices/Milano/",
        "Idoneità sanitaria.pdf",
    ),
}

# A session's name and key come from these settings, so they are part of the samples.
_LOGIN = {
    "client_id": "id",
    "client_secret": "client-secret",
    "username": "zoë",
    "password": "pass-word",
}
ACCOUNTS = {
    "bullhorn": _LOGIN | {"vendor": "bullhorn", "login_info_url": "http://bullhorn.test/loginInfo"},
    "hh": {
        "vendor": "hh",
        "user_agent": "Test/1.0 (it@gateway.test)",
        "access_token": "first-access",
        "refresh_token": "first-refresh",
        "base_url": "http://hh.test",
    },
    "4hse": {
        **_LOGIN,
        "vendor": "4hse",
        "scope": "openid",
        "base_url": "http://4hse.test",
        "token_url": "http://4hse.test/token",
    },
}
# One for each account, in that order, with `saved-<vendor>-access` and `saved-<vendor>-refresh`.
SESSIONS = {
    "2ad54a7a947f310639d9dc4900fc66e3": (
        "ATJVuUlVdHKqD39S/wgrL7ynLUUvXR2r54OgKr1kjPUa8cbz1flszGprEOEgUNqdy41PQ0FWRHTVHVUDoGQeN3po"
        "VfTZhfyIAFVCvKwzyueuqJhhKZ3S5EDZU6UhcMYGrHZ9WHsJliMI1ZW5JMoeOSZ/BsUFraGR5u5nY0boNSD/179j"
        "juyVE5EQqtKEwi49I8JpUQAPIli/PuxIm0B9825pf+/CNLcmGI1z1zwge611LNaDhIJBNgBEUwPjOAzk6A=="
    ),
    "771682e9d44e1b82d1d64c75a26c1506": (
        "AaR4fhWGJfqBcRGsByWz+ClgiUTtEsiuiuSijFlj8XmHN5m0fabC8LWU/Da4KRpdUqqfb9JrtR7feg73/lLFxKhx"
        "r3oRvffKoIpeccXkXwIDOyX2B9iFnIdbQYT+7RfAQDols4pJzvbJQ53bXzjf1vGOnXVx7XuvVoURv0k2GtGalHcU"
        "xARYeXM/dOAivL9G5PXJ"
    ),
    "94e2fec92dc1c6f4531d5b2bb14f89eb": (
        "AWYTjxlJIj1Mcvp4TODJnY9T70U5axZtsSZWLl1ew4360GVa/IfoSs85nozHIhSE3PsaKR+dE0vqP34GdJL40IGt"
        "hBze6bCWv+r4NcjihA0niJmdAERiulGpFMrM4YXYRdJR8fXEvCZbYFfG8mtgupPXyRQoB/oTeFRKyoklM1BnTw4d"
        "nb6OO0UqR3+DBrTNoDXzrxvp9rxrM16Df2PWug=="
    ),
}

# Both were made by the client `app`, and expire in the year 3000.
SHARING = {
    "signing_key": "a signing key of more than 32 characters",
    "clients": {"app": {"key": "the-key-of-app-0123456789abcdef"}},
}
SHARED_FILE = (
    "/v1/shared/s1.uGAXk3a3uldUUAgdXU74JRVEUcZa-FS4C5AlnVb13EYRCMl2gQWMQCK2xKfMUnDIAeguf1HTjTwYaA"
    "cGiEyNR3DVeOcZjB9pHKxoi0sBSp_r4qUq_g_I"
)
SHARED_BY_APPLICANT = (
    "/v1/shared/s1.fd61rVM3H_j-7JyjwIXCkRXozJ4yARsCNpqZeYDIKliP2TTYlBitPg11ENzpkkrruyQ97hEY18XhnF"
    "xa9rdGL52qHXj_APUULUH9MiSV"
)

RESULT = b'{"id":"v1.Q2FuZGlkYXRlLzEyMw.MjA2","connection":"bullhorn"}'
SHA256 = "f8a283dd014fa662575fe0f7259c761075018e5e5dd8f00ef88cde7fcd627119"
RECORD_KEY = "attachment-gateway:v1:{bullhorn}:idempotency:9a1b883a705398e5e90c01295e95d47f"
RECORD = (
    b"\x84\xa7request\xd9 89473cf977dc4ac45613d85d3613cec1"
    b"\xa7content\xd9@f8a283dd014fa662575fe0f7259c761075018e5e5dd8f00ef88cde7fcd627119"
    b"\xa6result\xc4\x3b" + RESULT + b"\xa7attempt\xa0"
)

# During a rolling upgrade, deleting one of these is how an old replica tells of its write.
INVALIDATION_KEYS = (
    "attachment-gateway:v1:{bullhorn}:epoch",
    "attachment-gateway:v1:{bullhorn}:generation:b8fcb0f200f322cfd8ff1b00eded9713",
)


async def test_ids_name_the_same_attachments(api):
    for stored_id, (vendor, parent, name) in IDS.items():
        found = ok(await api.get(f"/v1/connections/{vendor}/attachments/{stored_id}"))
        assert (found["parent"], found["name"]) == (parent, name)


@pytest.fixture
async def proxy():
    """Stands in for the accounts' fixed hosts, notes each request, and calls every token old."""
    seen = []

    async def answer(request):
        seen.append(f"{request.url} {list(request.headers.values())} {await request.text()}")
        if request.path == "/loginInfo":
            urls = {"oauthUrl": "http://bullhorn.test/o", "restUrl": "http://bullhorn.test/r"}
            return web.json_response(urls)
        if request.path.endswith("/token"):
            return web.json_response({"error": "invalid_grant"}, status=400)
        expired = {"errors": [{"type": "oauth", "value": "token_expired"}]}
        return web.json_response(expired, status=403 if request.host == "hh.test" else 401)

    async with RawTestServer(answer) as server:
        yield f"http://127.0.0.1:{server.port}", seen


async def test_saved_sessions_give_their_tokens(
    start_processes, store, proxy, redis_server, tmp_path
):
    (tmp_path / "state").mkdir()
    for name, sealed in SESSIONS.items():
        if store:
            redis_server.client.set(f"attachment-gateway:v1:{{{name}}}:session", b64decode(sealed))
        else:
            path = tmp_path / "state" / f"attachment-gateway.v1.{name}.session"
            path.write_bytes(b64decode(sealed))
    url, seen = proxy
    [gateway] = await start_processes(connections=ACCOUNTS, env={"HTTP_PROXY": url}, **store)
    for vendor in ACCOUNTS:
        seen.clear()
        problem(await listing(gateway.client, vendor), 502, "vendor_auth_failed")
        # hh.ru's first token, which is in the settings, may be tried before the saved one.
        first_call = next(call for call in seen if "first-access" not in call)
        assert f"saved-{vendor}-access" in first_call
        assert vendor != "bullhorn" or first_call.startswith("http://bullhorn.test/saved/")
        assert any(f"refresh_token=saved-{vendor}-refresh" in call for call in seen)


async def test_a_shared_url_serves_its_file(start_gateway, vendors):
    fourhse = vendors["4hse"]
    fourhse.add_file("/shared/", "a.pdf", b"%PDF shared")
    # The link is bound to `token_url`, which an API key never calls.
    connection = fourhse.api_key_settings() | {"token_url": "http://4hse.test/token"}
    api = await start_gateway({"4hse": connection}, **SHARING)
    reply = await api.get(SHARED_FILE)
    assert (reply.status_code, reply.content) == (200, b"%PDF shared")


async def test_a_shared_url_gives_its_applicants_token(start_gateway, hh):
    connection = {"vendor": "hh", "auth": "caller", "user_agent": "Test/1.0", "base_url": hh.url}
    api = await start_gateway({"hh": connection}, **SHARING)
    problem(await api.get(SHARED_BY_APPLICANT), 403, "vendor_forbidden")
    assert [call.headers["Authorization"] for call in hh.calls] == ["Bearer applicant-token"]


async def test_an_idempotency_record_is_replayed(start_one, redis_server, bullhorn):
    redis_server.client.set(RECORD_KEY, RECORD)
    api = await start_one("bullhorn", redis_url=redis_server.url)
    reply = await upload(api, "new.pdf", b"%PDF new", key="k")
    assert (reply.status_code, reply.content, bullhorn.count()) == (201, RESULT, 0)


async def test_an_idempotency_record_without_a_result_is_reconciled(
    start_one, redis_server, bullhorn
):
    sent = {"name": "new.pdf", "size": 8, "sha256": SHA256, "earlier_ids": [], "listed": False}
    sent |= {"replaces": False, "private": False, "parent": "Candidate/123", "sent_at": 1.7e9}
    pending = {"result": None, "attempt": "0123456789abcdef", "sent": sent, "settled_at": 1.7e9}
    record = msgspec.msgpack.decode(RECORD) | pending
    redis_server.client.set(RECORD_KEY, msgspec.msgpack.encode(record))
    file = bullhorn.add_file("Candidate/123", "new.pdf", b"%PDF new")
    api = await start_one("bullhorn", redis_url=redis_server.url)
    reply = await upload(api, "new.pdf", b"%PDF new", key="k")
    assert (ok(reply, 201)["vendor_id"], bullhorn.count("upload")) == (file.vendor_id, 0)


async def test_redis_keys_keep_their_prefix_and_their_meaning(start_one, redis_server):
    api = await start_one("bullhorn", {"rate_limit": 1000}, redis_url=redis_server.url)
    ok(await upload(api, key="k"), 201)
    for key in INVALIDATION_KEYS:
        ok(await listing(api))
        assert await is_hit(api)
        assert redis_server.client.delete(key) == 1
        assert not await is_hit(api)
    prefixes = {key.partition(b"{")[0] for key in redis_server.client.keys("*")}
    assert prefixes == {b"attachment-gateway:v1:"}
