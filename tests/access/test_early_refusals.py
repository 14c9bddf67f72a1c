"""Requests that are refused before they reach a route."""

import asyncio
import signal
from contextlib import AsyncExitStack

from gateway.sandbox import Fault
from tests.access.support import SIGNING_KEY, revoke, share
from tests.support import wire
from tests.support.client import ok, path_of, problem
from tests.support.steps import pile_up_lists
from tests.support.waiting import eventually
from tests.uploads.support import TUS, begin, make_url


async def test_an_overloaded_connection_defers_a_tus_head_and_still_revokes(
    start_processes, bullhorn, tmp_path
):
    own = bullhorn.connection_settings() | {"rate_limit": 0}
    [gateway] = await start_processes(
        1,
        {"bullhorn": own},
        open_files=(256, 256),
        signing_key=SIGNING_KEY,
        upload_dir=str(tmp_path / "uploads"),
    )
    api = gateway.client
    upload = await begin(api)
    shared = await share(api, await api.add("bullhorn", "Candidate/123", "a.txt", b"a"))
    bullhorn.inject(Fault(hang=True), times=None)
    async with AsyncExitStack() as stack:
        await pile_up_lists(stack, api, range(1000, 1050))
        problem(await api.get("/v1/connections/bullhorn"), 503, "unavailable")
        reply = await api.head(upload, headers=TUS)
        assert (reply.status_code, reply.headers["tus-resumable"]) == (423, "1.0.0")
        ok(await revoke(api, shared), 204)


async def test_a_stopping_replica_defers_a_tus_head_with_cors_headers(
    start_processes, bullhorn, tmp_path
):
    [gateway] = await start_processes(
        1,
        {"bullhorn": bullhorn},
        signing_key=SIGNING_KEY,
        upload_dir=str(tmp_path / "uploads"),
        public_url="http://gateway.test/files",
        shutdown_grace=5,
    )
    api, size = gateway.client, 24 << 20
    upload = await begin(api, at=await make_url(api))
    file = await api.add("bullhorn", "Candidate/123", "a.bin", bytes(size))
    async with wire.connect(api) as (reader, writer):
        writer.write(wire.head(api, "GET", path_of(file, "/content")))
        await reader.readuntil(b"\r\n\r\n")
        gateway.process.send_signal(signal.SIGTERM)
        await eventually(lambda: wire.port_closed(gateway))
        await asyncio.sleep(2.7)  # into the half of the grace in which nothing more is admitted
        await reader.readexactly(size)
        writer.write(wire.head(api, "HEAD", upload, TUS))
        head = await reader.readuntil(b"\r\n\r\n")
    assert head.startswith(b"HTTP/1.1 423")
    assert b"access-control-allow-origin: *" in head
