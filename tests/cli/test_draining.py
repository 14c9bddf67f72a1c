"""A replica that stops fails none of its callers."""

import asyncio
import itertools
import json
import signal
import subprocess

import httpx
import pytest
import tomli_w

from gateway.sandbox import Fault
from tests.support import wire
from tests.support.client import Client, ok, path_of, problem
from tests.support.gateways import COMMAND, settings_for, without_proxies
from tests.support.waiting import eventually

DATA = bytes(range(256)) * 1024
PARENT = "Candidate/123"


async def slowly(data):
    for start in range(0, len(data), 1 << 16):
        yield data[start : start + (1 << 16)]
        await asyncio.sleep(0.05)


class Caller:
    """Stays with one replica until it refuses the connection. Any other failure is raised."""

    def __init__(self, replicas, first):
        self.stored = []
        self._replicas = itertools.islice(itertools.cycle(replicas), first, None)
        self._api = Client(next(self._replicas).url)

    async def work_until(self, done):
        async with self._api:
            while not done.is_set():
                await self._round()

    async def _round(self):
        file = await self._ask(lambda api: api.add("bullhorn", PARENT, "a.bin", slowly(DATA)))
        self.stored.append(file["id"])
        ok(await self._ask(lambda api: api.patch(path_of(file), json={"description": "new"})))
        assert await self._ask(lambda api: api.content(file)) == DATA

    async def _ask(self, request):
        while True:
            try:
                return await request(self._api)
            except httpx.ConnectError:
                self._api.base_url = next(self._replicas).url


async def test_a_rolling_restart_fails_no_request(start_processes, bullhorn, redis_server):
    own = bullhorn.connection_settings() | {"rate_limit": 0}
    replicas = await start_processes(3, {"bullhorn": own}, redis_url=redis_server.url)
    before, done = len(bullhorn.files()), asyncio.Event()
    callers = [Caller(replicas, number) for number in range(6)]
    async with asyncio.TaskGroup() as group:
        for caller in callers:
            group.create_task(caller.work_until(done))
        await eventually(lambda: all(caller.stored for caller in callers), patience=60)
        for replica in replicas:
            assert await replica.stop() == 0
            await replica.start()
        done.set()
    assert [line["cut_off"] for each in replicas for line in each.events("stopped")] == [0, 0, 0]
    assert len(bullhorn.files()) - before == sum(len(caller.stored) for caller in callers)


@pytest.fixture
def start(start_processes, bullhorn):
    async def start(**settings):
        [gateway] = await start_processes(1, {"bullhorn": bullhorn}, **settings)
        return gateway

    return start


async def test_a_reply_under_way_closes_and_an_idle_connection_holds_nothing_up(start, bullhorn):
    gateway, go_on = await start(shutdown_grace=600), asyncio.Event()
    held = bullhorn.inject(Fault(hold=go_on), on="upload")
    async with wire.connect(gateway.client) as (idle, _):
        upload = asyncio.create_task(gateway.client.upload("bullhorn", PARENT, "a.bin", DATA))
        await held.reached.wait()
        gateway.process.send_signal(signal.SIGTERM)
        await eventually(lambda: gateway.events("draining"))
        go_on.set()
        reply = await upload
        assert (reply.status_code, reply.headers["connection"]) == (201, "close")
        assert await idle.read() == b""
        assert await gateway.wait() == 0


@pytest.mark.parametrize(("grace", "delay", "status"), [(600, 0, 200), (12, 6.5, 503)])
async def test_the_request_after_a_long_download_is_answered(start, grace, delay, status):
    """That download promised keep-alive. Late in the grace, the answer is a clean refusal."""
    gateway = await start(shutdown_grace=grace)
    api, size = gateway.client, 24 << 20
    file = await api.add("bullhorn", PARENT, "a.bin", bytes(size))
    async with wire.connect(api) as (reader, writer):
        writer.write(wire.head(api, "GET", path_of(file, "/content")))
        assert b"connection: close" not in await reader.readuntil(b"\r\n\r\n")
        gateway.process.send_signal(signal.SIGTERM)
        await eventually(lambda: wire.port_closed(gateway))
        await asyncio.sleep(delay)
        await reader.readexactly(size)
        writer.write(wire.head(api, "GET", path_of(file)))
        reply = await wire.read_reply(reader)
    assert (reply.status_code, reply.headers["connection"]) == (status, "close")
    if status == 503:
        assert problem(reply, 503, "unavailable")["retryable"]
    assert await gateway.wait() == 0


async def test_a_hang_up_drains_although_the_log_has_no_reader(tmp_path, bullhorn):
    config, go_on = tmp_path / "gateway.toml", asyncio.Event()
    config.write_text(tomli_w.dumps(settings_for(tmp_path, {"bullhorn": bullhorn})))
    held = bullhorn.inject(Fault(hold=go_on), on="upload")
    with subprocess.Popen(
        [*COMMAND, "serve", "--config", config],
        stdout=subprocess.PIPE,
        env=without_proxies(),
        preexec_fn=lambda: signal.signal(signal.SIGHUP, signal.SIG_DFL),
    ) as process:
        try:
            lines = (line for line in map(json.loads, process.stdout) if "listen" in line)
            address = (await asyncio.to_thread(next, lines))["listen"]
            async with Client(f"http://{address}") as api:
                upload = asyncio.create_task(api.upload("bullhorn", PARENT, "a.bin", DATA))
                await held.reached.wait()
                process.stdout.close()
                process.send_signal(signal.SIGHUP)

                async def draining():
                    return (await api.get("/readyz")).status_code == 503

                await eventually(draining)
                go_on.set()
                ok(await upload, 201)
            await eventually(lambda: process.poll() is not None)
        finally:
            process.kill()


async def test_a_waiting_reader_of_the_feed_is_answered(start):
    gateway = await start(events={}, shutdown_grace=600)
    api, path = gateway.client, "/v1/connections/bullhorn/events"
    async with wire.connect(api) as (reader, writer):
        writer.write(wire.head(api, "GET", f"{path}?cursor=now&wait=60"))
        ok(await api.get(path))
        gateway.process.send_signal(signal.SIGTERM)
        async with asyncio.timeout(30):
            assert ok(await wire.read_reply(reader))["items"] == []
    assert await gateway.wait() == 0
