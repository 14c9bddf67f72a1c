"""Delivery to receivers on real sockets."""

import asyncio
import base64
import json
import re
import time
from contextlib import closing, suppress
from email.utils import formatdate

import pytest
import trustme
from standardwebhooks import Webhook, WebhookVerificationError

from tests.events.support import (
    CANDIDATE,
    PROJECT,
    SECRET,
    Hook,
    Reader,
    first_polls,
    reader_at_end,
    summary,
    watching,
)
from tests.support.client import ok, path_of
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.relay import Relay, server_context
from tests.support.waiting import eventually

OTHER_SECRET = "whsec_" + base64.b64encode(b"the secret that comes after it").decode()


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


async def test_a_webhook_gets_only_its_parents(start_gateway, hook):
    inside = f"{PROJECT}in/"
    api = await start_gateway(events={}, webhooks={"x": hook.settings(parents={"4hse": [inside]})})
    file = await api.add("4hse", PROJECT, "a.txt", b"x")
    file = ok(await api.patch(path_of(file), json={"parent": inside}))
    ok(await api.patch(path_of(file), json={"parent": PROJECT}))
    assert summary(await hook.take(2)) == [("created", "a.txt"), ("deleted", None)]
    await add(api, "of another connection")
    assert len(await hook.take(3)) == 3


async def test_own_headers_are_sent(start_one, hook):
    headers = {"Authorization": "Basic aHVzaA==", "X-Api-Key": "hush", "User-Agent": "ours"}
    api = await start_one("bullhorn", events={}, webhooks={"x": hook.settings(headers=headers)})
    await add(api, "a.txt")
    await hook.take(1)
    assert headers.items() <= hook.requests[0].headers.items()


async def test_any_reply_with_a_2xx_status_is_a_delivery(start_one):
    replies = [
        b"HTTP/1.1 204 No Content\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 2\r\n\r\nok",
        b"HTTP/1.1 204 No Content\r\nContent-Length: 2\r\n\r\nok",
        b"HTTP/1.1 204 No Content\r\nTransfer-Encoding: chunked\r\n\r\n2\r\nok\r\n0\r\n\r\n",
        b"HTTP/1.1 200 OK\r\nSet-Cookie: " + b"c" * 8300 + b"\r\nContent-Length: 0\r\n\r\n",
        b"HTTP/1.1 200 OK\r\n" + b"X-Filler: many\r\n" * 20_000 + b"\r\n",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\nbad header\r\n\r\nok",
        b"HTTP/1.1 200 OK\r\nContent-Encoding: gzip\r\nContent-Length: 2\r\n\r\nok",
        b"HTTP/1.1 200 OK\r\nContent-Length: 1000\r\n\r\nthe rest never comes",
        b"HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 202\r\n\r\n",
        b"HTTP/1.0 200 OK\nServer: \xff\n\n",
        b"HTTP/1.1 200 OK\r\n",
    ]
    received = []

    async def answer(reader, writer):
        with closing(writer), suppress(asyncio.IncompleteReadError, ConnectionError):
            while len(received) < len(replies):
                head = await reader.readuntil(b"\r\n\r\n")
                body = await reader.readexactly(int(re.search(rb"Length: (\d+)", head)[1]))
                received.append((json.loads(body)["id"], writer))
                writer.write(replies[len(received) - 1])

    async with await asyncio.start_server(answer, "127.0.0.1", 0) as server:
        own = {"url": f"http://127.0.0.1:{server.sockets[0].getsockname()[1]}", "secret": SECRET}
        api = await start_one("bullhorn", events={}, webhooks={"indexer": own})
        await add(api, *(f"{number}.txt" for number in range(len(replies))))

        async def all_delivered():
            return await api.metric("webhook_attempts_total", result="delivered") == len(replies)

        await eventually(all_delivered)
    ids, connections = zip(*received, strict=True)
    assert list(ids) == [event["id"] for event in await Reader(api, "bullhorn").rest()]
    assert connections[0] is connections[1] is connections[2]


async def test_an_event_that_is_too_large_is_sent_without_its_long_fields(start_one, hook):
    hook.max_size = 2000
    api = await start_one("bullhorn", events={}, webhooks={"indexer": hook.settings()})
    [file] = await add(api, "a.txt", description="d" * 20_000, external_id="7")
    await add(api, "b.txt")

    short, following = await hook.take(2)

    whole, retry = hook.requests[:2]
    assert Webhook(SECRET).verify(retry.body, retry.headers) == short
    assert (short["id"], short["truncated"]) == (whole.event["id"], True)
    assert short["data"]["attachment"] == file | {"description": None, "vendor_data": {}}
    assert "truncated" not in following


async def test_retry_after_may_be_a_date(start_one, hook):
    api = await start_one("bullhorn", events={}, webhooks={"indexer": hook.settings()})
    not_before = int(time.time()) + 2
    hook.status, hook.headers = 503, {"Retry-After": formatdate(not_before, usegmt=True)}
    await add(api, "a.txt")
    await eventually(lambda: len(hook.requests) >= 2)
    assert hook.requests[1].time > not_before - 0.05


async def test_idle_webhooks_watches_and_readers_leave_redis_alone(start_one, hook, redis_server):
    async with Relay(redis_server) as relay:
        settings = {"events": {}, "webhooks": {"indexer": hook.settings()}, "redis_url": relay.url}
        api = await start_one("bullhorn", watching(CANDIDATE, interval=600), **settings)
        await first_polls(api)
        await add(api, "a.txt")
        await hook.take(1)
        reader = await reader_at_end(api, "bullhorn")
        await eventually(lambda: not redis_server.client.keys("*:lease"))
        await reader.page(wait=0.2)
        relay.requests.clear()
        assert await reader.page(wait=1.5) == []
        assert re.findall(rb":webhook|:watch|XREAD", relay.requests) == []
        await add(api, "b.txt")
        await hook.take(2)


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
    own = hook.settings(url=hook.settings()["url"] + "?token=hush", headers={"X-Key": "hush"})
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
