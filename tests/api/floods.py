"""Thousands of connections without a key. Too slow for `make test`: run `make test-floods`."""

import asyncio
from contextlib import AsyncExitStack, suppress

import psutil
import pytest

from tests.api.test_connection_limits import LONG_LINE, MIB, START
from tests.support.client import Client, ok

# What each connection sends, and how many there are. None reads its reply.
FLOODS = {
    "short lines": (START + b"ab:cd\r\n" * 9000, 200),
    "one long line": (START + LONG_LINE, 2000),
    "idle after a long head": (START + LONG_LINE + b"\r\n\r\n", 2000),
    "refused with a body to come": (START + LONG_LINE + b"\r\nContent-Length: 9\r\n\r\n", 2000),
    "pipelined": ((START + b"\r\n") * 4000, 50),
    "a large file": (
        b"GET /docs/swagger-ui-bundle.js HTTP/1.1\r\nHost: localhost\r\n\r\n" * 4,
        150,
    ),
}


async def test_no_flood_takes_much_memory_or_stops_other_callers(start_processes, bullhorn):
    """The process runs under a cap on its memory, as in a container."""
    [gateway] = await start_processes(1, {"bullhorn": bullhorn}, ops_listen="127.0.0.1:0")
    ok(await gateway.client.page("bullhorn", "Candidate/123"))
    process = psutil.Process(gateway.process.pid)
    if not hasattr(process, "rlimit"):
        pytest.skip("only Linux can cap another process")
    psutil.Process().rlimit(psutil.RLIMIT_NOFILE, process.rlimit(psutil.RLIMIT_NOFILE))
    if process.rlimit(psutil.RLIMIT_NOFILE)[0] < 4096:
        pytest.skip("the floods need 4,096 open files")
    before = process.memory_info()
    process.rlimit(psutil.RLIMIT_DATA, (before.data + 80 * MIB,) * 2)
    for name, (data, count) in FLOODS.items():
        url = gateway.ops_url if name == "short lines" else gateway.url
        host, port = url.removeprefix("http://").split(":")
        async with AsyncExitStack() as stack:
            for _ in range(count):
                with suppress(ConnectionError):
                    _, writer = await asyncio.open_connection(host, port)
                    stack.callback(writer.transport.abort)
                    writer.transport.pause_reading()
                    writer.write(data)
            async with Client(url) as behind_the_flood:
                ok(await behind_the_flood.get("/healthz"))
            ok(await gateway.client.page("bullhorn", "Candidate/123"))
            print(f"{name}: {before.rss // MIB} MiB, then {process.memory_info().rss // MIB}")
            assert process.memory_info().rss - before.rss < 70 * MIB, name
    assert "MemoryError" not in gateway.output.read_text()
