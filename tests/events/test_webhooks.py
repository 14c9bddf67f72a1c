"""Delivery to receivers on real sockets."""

import asyncio
import base64

import pytest
import trustme
from standardwebhooks import Webhook, WebhookVerificationError

from tests.events.support import CANDIDATE, PROJECT, SECRET, Hook, Reader, summary
from tests.support.client import ok, path_of
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.relay import Relay, server_context
from tests.support.waiting import eventually

OTHER_SECRET = "whsec_" + base64.b64encode(b"the secret that comes after it").decode()


@pytest.fixture
async def hook():
    async with Hook() as running:
        yield running


async def add(api, *names, connection="bullhorn", **fields):
    return [await api.add(connection, CANDIDATE, name, b"x", **fields) for name in names]


async def test_the_body_is_the_event_signed_with_each_secret(start_one, hook, store):
    url = f"http://localhost:{hook.port}/hook?sig=a%2Fb%3D"  # only a named host could set a cookie
    webhooks = {"indexer": hook.settings(url=url, secret=[OTHER_SECRET, SECRET])}
    hook.headers = {"Set-Cookie": "a=b"}
    api = await start_one("bullhorn", events={}, webhooks=webhooks, **store)
    await add(api, "Résumé.txt", "b.txt")
    await hook.take(2)

    for request, event in zip(hook.requests, await Reader(api, "bullhorn").rest(), strict=True):
        for secret in (SECRET, OTHER_SECRET):
            assert Webhook(secret).verify(request.body, request.headers) == event
        with pytest.raises(WebhookVerificationError):
            Webhook("whsec_" + "A" * 32).verify(request.body, request.headers)
        assert request.headers["webhook-id"] == event["id"]
        assert request.headers["Content-Type"] == "application/json"
        assert request.path == "/hook?sig=a%2Fb%3D"
        assert "Cookie" not in request.headers


async def test_a_webhook_gets_only_its_connections_and_types(start_gateway, hook):
    own = hook.settings(connections=["bullhorn"], types=["attachment.deleted"])
    api = await start_gateway(events={}, webhooks={"cleaner": own})
    elsewhere = await api.add("4hse", PROJECT, "a.txt", b"x")
    for file in (elsewhere, *await add(api, "b.txt")):
        ok(await api.delete(path_of(file)), 204)
    assert [event["data"]["attachment_id"] for event in await hook.take(1)] == [file["id"]]


@pytest.mark.parametrize("status", [500, 307])
async def test_a_refused_event_is_sent_again_before_any_other(start_one, hook, status):
    hook.status, hook.headers = status, {"Location": "/elsewhere"}
    api = await start_one("bullhorn", events={}, webhooks={"indexer": hook.settings()})
    await add(api, "a.txt", "b.txt")
    await eventually(lambda: len(hook.requests) >= 2)
    assert await api.metric("webhook_lag_seconds", webhook="indexer") > 0
    assert await api.metric("webhook_attempts_total", result="failed") >= 1
    hook.status = 200

    assert summary(await hook.take(2)) == [("created", "a.txt"), ("created", "b.txt")]
    assert len({request.headers["webhook-id"] for request in hook.requests[:-1]}) == 1
    assert {request.path for request in hook.requests} == {"/hook"}

    async def caught_up():
        return await api.metric("webhook_lag_seconds") == 0

    await eventually(caught_up)


async def test_a_receiver_that_hangs_delays_nothing_else(start_one, hook):
    async with Hook() as stuck:
        stuck.gate = asyncio.Event()
        webhooks = {"stuck": stuck.settings(timeout=600), "indexer": hook.settings()}
        api = await start_one("bullhorn", events={}, webhooks=webhooks)
        await add(api, "a.txt", "b.txt", "c.txt")
        await hook.take(3)
        assert len(await stuck.take(1)) == 1


async def test_a_new_webhook_starts_at_its_start_and_then_keeps_its_cursor(
    tmp_path, bullhorn, hook, store
):
    def gateway(**webhooks):
        settings = {"events": {}, "webhooks": webhooks, **store}
        return gateway_in_process(settings_for(tmp_path, {"bullhorn": bullhorn}, **settings))

    async with gateway() as api:
        await add(api, "before.txt")
    async with gateway(indexer=hook.settings()) as api:
        await add(api, "a.txt")
        await hook.take(1)
        hook.status = 503
        await add(api, "b.txt")
        await eventually(lambda: len(hook.requests) >= 2)
    hook.status = 200
    async with gateway(indexer=hook.settings()):
        assert summary(await hook.take(2)) == [("created", "a.txt"), ("created", "b.txt")]


async def test_another_replica_goes_on_after_a_death_and_no_log_has_a_secret(
    start_processes, start_gateway, bullhorn, hook, redis_server
):
    own = hook.settings(url=hook.settings()["url"] + "?token=hush")
    settings = {"events": {}, "webhooks": {"indexer": own}, "redis_url": redis_server.url}
    [first] = await start_processes(1, {"bullhorn": bullhorn}, **settings)
    await add(first.client, "a.txt")
    await hook.take(1)
    second = await start_gateway({"bullhorn": bullhorn}, **settings)
    hook.status = 500
    await add(second, "b.txt", "c.txt")
    await eventually(lambda: first.events("webhook failed"))
    await first.kill()
    hook.status = 200

    assert [name for _, name in summary(await hook.take(3))] == ["a.txt", "b.txt", "c.txt"]
    for private in (SECRET.removeprefix("whsec_"), "hush", "b.txt"):
        assert private not in first.output.read_text()


async def test_events_dropped_before_delivery_are_reported(start_one, hook, store):
    hook.gate = asyncio.Event()
    webhooks = {"indexer": hook.settings()}
    api = await start_one("bullhorn", events={"max_size": "15kB"}, webhooks=webhooks, **store)
    await add(api, "a.txt")
    await hook.take(1)
    await add(api, "dropped.txt", "c.txt", description="d" * 10_000)
    hook.gate.set()

    assert summary(await hook.take(2)) == [("created", "a.txt"), ("created", "c.txt")]
    assert await api.metric("webhook_gaps_total", webhook="indexer") == 1


async def test_a_private_certificate_needs_ca_file(start_one, hook, tmp_path):
    authority = trustme.CA()
    authority.cert_pem.write_to_path(tmp_path / "ca.pem")
    async with Relay(hook, tls=server_context(authority.issue_cert("127.0.0.1"))) as front:
        own = hook.settings(url=f"https://127.0.0.1:{front.port}/hook")
        settings = {"events": {}, "webhooks": {"indexer": own}}
        wary = await start_one("bullhorn", state_dir=str(tmp_path / "wary"), **settings)
        await add(wary, "a.txt")
        await eventually(lambda: wary.metric("webhook_attempts_total", result="failed"))
        trusting = await start_one("bullhorn", ca_file=str(tmp_path / "ca.pem"), **settings)
        await add(trusting, "b.txt")
        assert summary(await hook.take(1)) == [("created", "b.txt")]


async def test_the_proxy_of_the_environment_is_used(start_processes, bullhorn, hook):
    async with Hook() as proxy:
        url = f"http://localhost:{hook.port}/hook"
        env = {"HTTP_PROXY": f"http://127.0.0.1:{proxy.port}", "NO_PROXY": "127.0.0.1"}
        settings = {"events": {}, "webhooks": {"indexer": hook.settings(url=url)}}
        [replica] = await start_processes(1, {"bullhorn": bullhorn}, env, **settings)
        await add(replica.client, "a.txt")
        await proxy.take(1)
        assert (proxy.requests[0].path, hook.requests) == (url, [])
