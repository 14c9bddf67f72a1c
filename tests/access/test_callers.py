from collections import defaultdict

import pytest

from gateway.sandbox.samples import sample_pdf
from tests.support.client import Client, ok, path_of, problem

CLIENTS = {
    "admin": {"key": "admin-key"},
    "ats-only": {"key": "ats-key", "connections": ["bullhorn"]},
    "no-read": {"key": "no-read-key", "actions": ["write", "delete"]},
    "no-write": {"key": "no-write-key", "actions": ["read", "delete"]},
    "no-delete": {"key": "no-delete-key", "actions": ["read", "write"]},
}
C = "/v1/connections/4hse"
COPY = {"connection": "4hse", "parent": "/projects/demo/", "on_conflict": "rename"}


def requests_by_action(file):
    where = {"params": {"parent": "/projects/demo/"}}
    return {
        "read": [
            ("GET", f"{C}/attachments", where),
            ("GET", f"{C}/limits", where),
            ("GET", f"{C}/archive", where),
            ("GET", path_of(file), {}),
            ("GET", path_of(file, "/content"), {}),
            ("POST", path_of(file, "/share"), {"json": {}}),
            ("POST", path_of(file, "/copy"), {"json": COPY}),
        ],
        "write": [
            ("POST", f"{C}/attachments?parent=/projects/demo/&name=b.txt", {"content": b"b"}),
            ("PUT", path_of(file, "/content"), {"content": b"b"}),
            ("PATCH", path_of(file), {"json": {"name": "c.pdf"}}),
            ("POST", f"{C}/folders", {"json": {"parent": "/projects/demo/", "name": "d"}}),
            ("PUT", path_of(file, "/links/abc"), {}),
            ("DELETE", path_of(file, "/links/abc"), {}),
            ("POST", path_of(file, "/copy"), {"json": COPY}),
        ],
        "delete": [("DELETE", path_of(file), {})],
    }


@pytest.fixture
async def admin(start_gateway):
    return await start_gateway(clients=CLIENTS, signing_key="a signing key")


@pytest.fixture
async def file(admin, vendors):
    file = await admin.add("4hse", "/projects/demo/", "a.pdf", sample_pdf("a"))
    ok(await admin.get(path_of(file)))  # a cached reply must not get past the checks either
    vendors["4hse"].calls.clear()
    return file


async def test_every_route_of_the_api_needs_a_key(admin, file, vendors):
    document = ok(await admin.get("/openapi.json"))
    routes = [
        (
            method.upper(),
            path.format_map(defaultdict(lambda: "abc", connection="4hse", id=file["id"])),
        )
        for path, methods in document["paths"].items()
        for method in methods
        if path.startswith("/v1/connections")
    ]
    assert len(routes) >= 17
    async with Client(admin.base_url) as stranger:
        for method, path in routes:
            reply = await stranger.request(method, path)
            assert (reply.status_code, reply.headers["www-authenticate"]) == (401, "Bearer")
    assert vendors["4hse"].count() == 0


async def test_only_the_exact_key_is_accepted(admin):
    for header in (
        "Bearer admin-ke",
        "Bearer admin-key2",
        "Bearer",
        "Basic admin-key",
        "admin-key",
    ):
        reply = await admin.get("/v1/connections", headers={"Authorization": header})
        problem(reply, 401, "unauthenticated")
    reply = await admin.get("/v1/connections", headers={"Authorization": "Bearer ключ".encode()})
    problem(reply, 401, "unauthenticated")
    ok(await admin.get("/v1/connections", headers={"Authorization": "bearer  admin-key"}))


@pytest.mark.parametrize("action", ["read", "write", "delete"])
async def test_a_missing_action_is_refused_before_any_vendor_call(admin, file, vendors, action):
    async with Client(admin.base_url, f"no-{action}-key") as limited:
        for method, path, options in requests_by_action(file)[action]:
            refusal = problem(await limited.request(method, path, **options), 403, "forbidden")
            assert f"`{action}`" in refusal["detail"]
    assert vendors["4hse"].count() == 0


async def test_a_client_sees_and_reaches_only_its_connections(admin, file, vendors):
    async with Client(admin.base_url, "ats-key") as ats:
        assert [each["name"] for each in ok(await ats.get("/v1/connections"))["items"]] == [
            "bullhorn"
        ]
        problem(await ats.get(C), 403, "forbidden")
        for requests in requests_by_action(file).values():
            for method, path, options in requests:
                problem(await ats.request(method, path, **options), 403, "forbidden")
        [own, *_] = await ats.items("bullhorn", "Candidate/123")
        problem(await ats.post(path_of(own, "/copy"), json=COPY), 403, "forbidden")
    assert vendors["4hse"].count() == 0


async def test_a_vendor_token_is_refused_where_it_would_be_ignored(api, vendors):
    reply = await api.page("hh", "photo", {"X-Vendor-Token": vendors["hh"].add_applicant()})
    assert 'auth = "caller"' in problem(reply, 400, "invalid_request")["detail"]


async def test_without_keys_web_pages_are_kept_out(api, vendors):
    port = api.base_url.port
    foreign = [
        {"Host": "rebound.test"},
        {"Host": f"127.0.0.1.rebound.test:{port}"},
        {"Host": f"localhost.rebound.test:{port}"},
        {"Origin": "https://page.test"},
        {"Origin": "null"},
        {"Origin": f"http://127.0.0.1:{port + 1}"},
        {"Sec-Fetch-Site": "cross-site"},
    ]
    for headers in foreign:
        problem(await api.page("bullhorn", "Candidate/123", headers), 403, "forbidden")
        reply = await api.upload("bullhorn", "Candidate/123", "a.txt", b"a", headers)
        problem(reply, 403, "forbidden")
    problem(await api.get("/metrics", headers=foreign[0]), 403, "forbidden")
    assert vendors["bullhorn"].count() == 0
    for host in (f"localhost:{port}", f"[::1]:{port}", f"127.0.0.1:{port}"):
        headers = {"Host": host, "Origin": f"http://{host}", "Sec-Fetch-Site": "same-origin"}
        ok(await api.get("/v1/connections", headers=headers))


async def test_with_keys_any_host_name_works(admin):
    ok(await admin.get("/v1/connections", headers={"Host": "attachments.apps.svc"}))
