"""An admin revokes a client's signed URLs, all together or one by its id."""

from structlog.testing import capture_logs

from tests.access.support import SIGNING_KEY, bearer, revoke, share, visit
from tests.admin.support import CLIENTS
from tests.support.client import ok, problem
from tests.support.steps import until_redis_is, upload
from tests.support.waiting import eventually

SETTINGS = {"clients": CLIENTS, "signing_key": SIGNING_KEY}
APP = bearer("app-key")
FORM = {"file": ("b.pdf", b"%PDF")}


def revoke_urls(api, client="app"):
    return api.delete(f"/v1/admin/clients/{client}/urls")


async def upload_url(api):
    path = "/v1/connections/bullhorn/upload-urls"
    return ok(await api.post(path, json={"parent": "Candidate/123"}, headers=APP), 200)


async def test_all_urls_so_far_are_revoked_and_later_ones_work(start_replicas):
    first, second = await start_replicas("bullhorn", **SETTINGS)
    file = ok(await upload(first), 201)
    of_another = await share(first, file)
    keyed = APP | {"Idempotency-Key": "once"}
    shared, inbox = await share(first, file, keyed), await upload_url(first)
    assert (await visit(first, shared)).status_code == 200
    ok(await revoke_urls(second), 204)
    assert await share(first, file, keyed) == shared
    assert (await visit(second, await share(first, file, APP))).status_code == 200
    for api in (first, second):
        assert "revoked" in problem(await visit(api, shared), 403, "forbidden")["detail"]
        problem(await visit(api, inbox, "POST", files=FORM), 403, "forbidden")
    assert (await visit(first, of_another)).status_code == 200
    ok(await visit(second, await upload_url(first), "POST", files=FORM), 201)


async def test_urls_stay_revoked_after_a_restart(start_one, store):
    api = await start_one("bullhorn", signing_key=SIGNING_KEY, **store)
    shared = await share(api, ok(await upload(api), 201))
    with capture_logs() as lines:
        ok(await revoke_urls(api, "(local)"), 204)
        [line] = await eventually(lambda: [each for each in lines if each["event"] == "request"])
    assert (line["operation"], line["client"]) == ("end_client_urls", "(local)")
    restarted = await start_one("bullhorn", signing_key=SIGNING_KEY, **store)
    problem(await visit(restarted, shared), 403, "forbidden")


async def test_a_mistyped_name_and_an_outage_are_no_success(start_one, redis_server):
    api = await start_one("bullhorn", redis_url=redis_server.url, **SETTINGS)
    assert "app, ops" in problem(await revoke_urls(api, "App"), 404, "not_found")["detail"]
    redis_server.kill()
    await until_redis_is("down", api)
    problem(await revoke_urls(api), 503, "unavailable")


async def test_an_admin_of_some_connections_cannot_revoke_urls_for_others(start_gateway):
    clients = {
        "ops": CLIENTS["ops"] | {"connections": ["hh"]},
        "app": CLIENTS["app"],
        "jobs": {"key": "jobs-key", "connections": ["hh"]},
    }
    api = await start_gateway(clients=clients, signing_key=SIGNING_KEY)
    problem(await revoke_urls(api), 403, "forbidden")
    ok(await revoke_urls(api, "jobs"), 204)


async def test_an_admin_revokes_any_url_by_its_id(start_gateway):
    api = await start_gateway(**SETTINGS)
    file = ok(await upload(api), 201)
    leaked, kept = [await share(api, file, APP) for _ in range(2)]
    problem(await revoke(api, leaked, connection="hh"), 404, "not_found")
    ok(await revoke(api, leaked), 204)
    problem(await visit(api, leaked), 403, "forbidden")
    assert (await visit(api, kept)).status_code == 200
