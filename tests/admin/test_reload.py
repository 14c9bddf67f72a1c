"""Changed settings take effect without a restart."""

import asyncio
from contextlib import AsyncExitStack

import pytest
import trustme
from structlog.testing import capture_logs
from yarl import URL

from gateway.sandbox import Fault
from gateway.settings.changes import merge
from gateway.settings.file import SettingsError, parse_settings
from tests.access.support import SIGNING_KEY, bearer, share, visit
from tests.admin.support import (
    CLIENTS,
    Mount,
    change_password,
    check,
    connection_status,
    status,
    warnings,
)
from tests.events.support import Hook, reader_at_end, watching
from tests.support.client import ok, path_of, problem
from tests.support.issuer import SUBJECT, Issuer
from tests.support.relay import Relay, server_context
from tests.support.steps import (
    NO_CACHE,
    PARENTS,
    held_back,
    is_hit,
    listing,
    names,
    until_redis_is,
    upload,
)
from tests.support.waiting import eventually


async def test_serve_rereads_a_secret_and_a_new_password_resumes_sign_ins(
    start_processes, bullhorn, tmp_path
):
    secret = Mount(tmp_path / "secret")
    secret.write({}, password=bullhorn.account.password + "\n")
    own = bullhorn.connection_settings() | {"password": secret.reference("password")}
    [gateway] = await start_processes(connections={"bullhorn": own}, reload_interval=0.1)
    api = gateway.client
    ok(await listing(api))
    [before] = (await status(api))["replicas"]
    change_password(bullhorn, "changed")
    assert [(await check(api))["ok"] for _ in range(2)] == [False, False]
    problem(await listing(api, headers=NO_CACHE), 502, "vendor_auth_failed")

    secret.write({}, password="changed\n")
    [line] = await eventually(lambda: gateway.events("settings reloaded"))
    ok(await listing(api, headers=NO_CACHE))
    assert line["changed"] == ["connections.bullhorn"]
    assert (await connection_status(api))["state"] == "up"
    [after] = (await status(api))["replicas"]
    assert after["started_at"] == before["started_at"]
    assert after["settings_loaded_at"] > before["settings_loaded_at"]
    assert await gateway.stop() == 0


async def test_clients_and_signing_keys_change(start_reloading):
    gateway = await start_reloading("bullhorn", clients=CLIENTS, signing_key=SIGNING_KEY)
    api = gateway.api
    shared = await share(api, ok(await upload(api), 201))
    ok(await listing(api, headers=bearer("app-key")))

    gateway.document["clients"]["app"] = {"key": "new-key", "parents": {"bullhorn": ["JobOrder/*"]}}
    gateway.document["signing_key"] = ["n" * 32, SIGNING_KEY]
    await gateway.reload()
    problem(await listing(api, headers=bearer("app-key")), 401, "unauthenticated")
    problem(await listing(api, headers=bearer("new-key")), 403, "forbidden")
    assert (await visit(api, shared)).status_code == 200
    assert await is_hit(api)

    gateway.document["signing_key"] = "n" * 32
    await gateway.reload()
    problem(await visit(api, shared), 403, "forbidden")


async def test_issuers_come_and_keep_their_keys_through_an_outage(start_reloading):
    async with Issuer() as issuer:
        gateway = await start_reloading("bullhorn", clients=CLIENTS)
        api, token = gateway.api, bearer(issuer.token())
        gateway.document["issuers"] = {"cluster": issuer.settings()}
        gateway.document["clients"]["app"] = {"issuer": "cluster", "subject": SUBJECT}
        await gateway.reload()
        ok(await listing(api, headers=token))

        issuer.status = 503
        gateway.document["issuers"]["other"] = issuer.settings(url=f"{issuer.url}/other")
        await gateway.reload()
        ok(await listing(api, headers=token))
        assert "other" in (await gateway.until_warnings("issuer_unreachable"))["issuer_unreachable"]

        gateway.document["issuers"] = {"cluster": issuer.settings(audience="another")}
        issuer.status = 200
        await gateway.reload()
        problem(await listing(api, headers=token), 401, "unauthenticated")


async def test_connections_come_and_go_with_their_feeds(start_reloading, fourhse, store):
    async with Hook() as hook:
        webhooks = {"indexer": hook.settings()}
        gateway = await start_reloading("bullhorn", events={}, webhooks=webhooks, **store)
        api, connections = gateway.api, gateway.document["connections"]
        for count, name in enumerate(("a.pdf", "b.pdf"), start=1):
            connections["4hse"] = fourhse.connection_settings()
            await gateway.reload()
            await api.add("4hse", PARENTS["4hse"], name, b"%PDF")
            await hook.take(count)
            del connections["4hse"]
            await gateway.reload()
            problem(await listing(api, "4hse"), 404, "not_found")
            assert list(ok(await api.get("/readyz"))["connections"]) == ["bullhorn"]
        assert [each["data"]["attachment"]["name"] for each in hook.accepted] == ["a.pdf", "b.pdf"]


async def test_the_cache_of_an_added_connection_is_invalidated_after_an_outage(
    start_reloading, fourhse, redis_server
):
    gateway = await start_reloading("bullhorn", redis_url=redis_server.url, redis_timeout=0.5)
    api = gateway.api
    gateway.document["connections"]["4hse"] = fourhse.connection_settings()
    await gateway.reload()
    await eventually(lambda: is_hit(api, "4hse"))
    redis_server.freeze()
    await until_redis_is("down", api)
    fourhse.add_file(PARENTS["4hse"], "new.pdf", b"%PDF")
    redis_server.thaw()
    await until_redis_is("up", api)
    assert "new.pdf" in names(await listing(api, "4hse"))


async def test_a_request_under_way_finishes_on_a_connection_that_is_gone(start_reloading, bullhorn):
    gateway = await start_reloading("hh", "bullhorn", clients=CLIENTS)
    api, resume = gateway.api, asyncio.Event()

    async def body():
        yield b"%PDF "
        await resume.wait()
        yield b"the rest"

    headers = bearer("app-key", **{"Content-Length": "13"})
    sending = asyncio.create_task(api.upload("bullhorn", "Candidate/123", "a.pdf", body(), headers))
    await eventually(lambda: api.metric("transfers_in_flight"))
    del gateway.document["connections"]["bullhorn"], gateway.document["clients"]["app"]
    await gateway.reload()
    resume.set()
    assert ok(await sending, 201)["size"] == 13


async def test_limits_and_counts_carry_over(start_reloading, bullhorn, store):
    clients = {"ops": CLIENTS["ops"] | {"max_transfers": 1}}
    gateway = await start_reloading("bullhorn", clients=clients, events={}, **store)
    api = gateway.api
    reader = await reader_at_end(api, "bullhorn")
    file = ok(await upload(api), 201)
    async with held_back(bullhorn, "download", api.get(path_of(file, "/content"))) as download:
        calls = (await connection_status(api))["usage"]["calls"]
        gateway.connection()["monthly_calls"] = calls + 1
        gateway.document["clients"]["ops"]["rate_limit"] = 1000
        await gateway.reload()
        assert "max_transfers" in problem(await upload(api), 503, "unavailable")["detail"]
    assert (await download).status_code == 200
    ok(await listing(api, headers=NO_CACHE))
    problem(await listing(api, headers=NO_CACHE), 429, "budget_exhausted")
    assert (len(await reader.rest()), bullhorn.sign_ins) == (1, 1)


async def test_a_rotated_token_is_handed_over_while_redis_is_down(
    start_reloading, hh, redis_server
):
    gateway = await start_reloading("hh", redis_url=redis_server.url)
    hh.expire_tokens()
    async with held_back(hh, "token", listing(gateway.api, "hh")) as refreshing:
        redis_server.kill()
        gateway.connection("hh")["timeout"] = 20
        await gateway.reload()
    ok(await refreshing)
    ok(await listing(gateway.api, "hh"))
    assert hh.count("token") == 1
    await asyncio.to_thread(redis_server.start)
    await eventually(lambda: redis_server.client.keys("*:session"))


async def test_a_slow_refresh_outlasts_the_watch_and_the_connection_that_began_it(
    start_reloading, hh, monkeypatch
):
    monkeypatch.setattr("gateway.credentials.sessions._CLOSING_PATIENCE", 0)
    hh.expire_tokens()
    release = asyncio.Event()
    refresh = hh.inject(Fault(hold=release), on="token")
    gateway = await start_reloading("hh", own=watching("photo"), events={})
    await refresh.reached.wait()
    for timeout in (20, 21, 22):
        gateway.connection("hh")["timeout"] = timeout
        await gateway.reload()
    release.set()
    ok(await listing(gateway.api, "hh", NO_CACHE))
    assert hh.count("token") == 1


async def test_a_webhook_moves_without_repeating_the_event_in_flight(start_reloading, store):
    async with AsyncExitStack() as stack:
        old, new = [await stack.enter_async_context(Hook()) for _ in range(2)]
        webhooks = {"indexer": old.settings()}
        gateway = await start_reloading("bullhorn", events={}, webhooks=webhooks, **store)
        old.gate = asyncio.Event()
        for name in ("a.pdf", "b.pdf"):
            ok(await upload(gateway.api, name), 201)
        await old.take(1)
        gateway.document["webhooks"]["indexer"] = new.settings()
        await gateway.reload()
        old.gate.set()
        await new.take(1)
        received = [[e["data"]["attachment"]["name"] for e in each.accepted] for each in (old, new)]
        assert received == [["a.pdf"], ["b.pdf"]]


async def test_a_removed_webhook_is_missed_only_if_events_waited_for_it(start_reloading):
    async with Hook() as working, Hook() as stuck:
        stuck.status = 500
        webhooks = {"working": working.settings(), "stuck": stuck.settings()}
        gateway = await start_reloading("bullhorn", events={}, webhooks=webhooks)
        ok(await upload(gateway.api, "a.pdf"), 201)
        await working.take(1)
        await eventually(lambda: stuck.requests)
        gateway.document["webhooks"] = {}
        with capture_logs() as lines:
            await gateway.reload()
            await eventually(lambda: any(each["event"] == "webhook abandoned" for each in lines))
        ok(await upload(gateway.api, "b.pdf"), 201)
        [warning] = (await status(gateway.api))["warnings"]
        assert (warning["code"], "stuck" in warning["detail"]) == ("webhook_abandoned", True)


async def test_a_new_ca_in_the_same_file_is_trusted(start_reloading, bullhorn, tmp_path):
    path = tmp_path / "ca.pem"
    trustme.CA().cert_pem.write_to_path(path)
    gateway = await start_reloading("bullhorn", ca_file=str(path))
    ca = trustme.CA()
    url = URL(gateway.connection()["login_info_url"])
    async with Relay(url.port, server_context(ca.issue_cert("127.0.0.1"))) as relay:
        gateway.connection()["login_info_url"] = str(url.with_scheme("https").with_port(relay.port))
        await gateway.reload()
        problem(await listing(gateway.api), 502, "vendor_error")
        assert bullhorn.count() == 0
        ca.cert_pem.write_to_path(path)

        async def reached():
            await listing(gateway.api)
            return bullhorn.count()

        await eventually(reached)


async def test_settings_that_do_not_load_leave_the_old_ones(start_reloading, bullhorn):
    gateway = await start_reloading("bullhorn", clients=CLIENTS, events={})
    good, own = gateway.document, gateway.connection()
    outside = {"app": {"key": "app-key", "parents": {"bullhorn": ["nonsense"]}}}
    faults = {
        "not valid TOML": "[connections",
        "connections": "",
        "pasword": good | {"connections": {"bullhorn": own | {"pasword": "hunter2"}}},
        "cannot be read": good | {"signing_key": gateway.mount.reference("absent")},
        "clients.app.parents": good | {"clients": outside},
        "bullhorn.watch": good | {"connections": {"bullhorn": own | {"watch": ["nonsense"]}}},
        "RecursionError": "a = " + "[" * 5000,
    }
    for cause, document in faults.items():
        gateway.mount.write(document)

        async def named(cause=cause):
            return cause in (await warnings(gateway.api)).get("reload_failed", "")

        await eventually(named, what=cause)
        assert "hunter2" not in str(await status(gateway.api))
        ok(await listing(gateway.api, headers=NO_CACHE | bearer("app-key")))
    assert await gateway.api.metric("reload_warnings", code="reload_failed") == 1
    gateway.mount.write(good)
    await gateway.until_warnings()
    assert (await gateway.api.metric("reloads_total"), bullhorn.sign_ins) == (0, 1)


async def test_a_change_that_needs_a_restart_is_named_and_the_rest_applies(start_reloading):
    gateway = await start_reloading("bullhorn", clients=CLIENTS)
    first = dict(gateway.document)
    gateway.document |= {"listen": "127.0.0.1:1", "cache": {"ttl": 0}, "signing_key": SIGNING_KEY}
    await gateway.reload()
    detail = (await gateway.until_warnings("restart_needed"))["restart_needed"]
    assert "`cache`, `listen`." in detail
    await share(gateway.api, ok(await upload(gateway.api), 201))
    gateway.mount.write(first)
    await gateway.until_warnings()


def test_keys_cannot_be_dropped_while_the_old_address_is_public(bullhorn):
    document = {"connections": {"bullhorn": bullhorn.connection_settings()}}
    running = parse_settings(document | {"listen": "0.0.0.0:8080", "clients": CLIENTS})
    with pytest.raises(SettingsError, match="only on loopback"):
        merge(running, parse_settings(document))
