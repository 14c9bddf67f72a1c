"""A caller without a key can hold neither memory nor a connection for long."""

import asyncio
from contextlib import AsyncExitStack, suppress

import pytest

from gateway.server import lifecycle
from gateway.server.connection_limits import MAX_HEADER_LINES, MAX_PIPELINED
from tests.support import wire
from tests.support.client import ok, problem

MIB = 1 << 20
START = b"GET /healthz HTTP/1.1\r\nHost: localhost\r\n"
UPLOAD = b"POST /v1/connections/bullhorn/attachments?parent=Candidate/123&name=a.txt HTTP/1.1\r\n"
LONG_LINE = b"X-Padding: " + b"x" * 60_000


async def test_a_head_has_a_limited_number_of_lines(start_one):
    api = await start_one("bullhorn")
    lines = b"a: b\r\n" * (MAX_HEADER_LINES - 1)
    ok(await wire.send(api, START + lines + b"\r\n"))
    for ending in (b"a: b\r\n\r\n", b"a: b\r\n" * 9000):
        reply = await wire.send(api, START + lines + ending)
        assert "256 lines" in problem(reply, 400, "invalid_request")["detail"]


@pytest.mark.parametrize("earlier", [b"", START + b"\r\n"], ids=["first", "second"])
async def test_a_head_that_trickles_in_is_refused_on_time(start_one, earlier):
    api = await start_one("bullhorn", client_timeout=0.3)
    async with wire.connect(api) as (reader, writer):
        writer.write(earlier + START + b"X-Slow: ")
        if earlier:
            ok(await wire.read_reply(reader))
        reply = asyncio.create_task(wire.read_reply(reader))
        while not (await asyncio.wait([reply], timeout=0.05))[0]:
            writer.write(b"x")
        assert "over 0.3 s" in problem(reply.result(), 400, "invalid_request")["detail"]
        assert await reader.read() == b""


async def test_a_head_in_pieces_leaves_no_deadline_on_its_connection(start_one):
    api = await start_one("bullhorn", client_timeout=0.5)
    async with wire.connect(api) as (reader, writer):
        writer.write(START + b"\r\n" + START)
        ok(await wire.read_reply(reader))
        writer.write(b"\r\n")
        ok(await wire.read_reply(reader))
        problem(await wire.send(api, START), 400, "invalid_request")  # a later deadline has passed
        writer.write(START + b"\r\n")
        ok(await wire.read_reply(reader))


@pytest.mark.parametrize(
    "trailers", [b"a: b\r\n" * 9000, b"a: " + b"b" * MIB], ids=["many", "long"]
)
async def test_trailers_and_blank_lines_are_bounded_like_a_head(start_one, bullhorn, trailers):
    api = await start_one("bullhorn")
    chunked = UPLOAD + b"Host: localhost\r\nTransfer-Encoding: chunked\r\n\r\n1\r\na\r\n0\r\n"
    problem(await wire.send(api, chunked + trailers), 400, "invalid_request")
    problem(await wire.send(api, b"\r\n" * MIB), 400, "invalid_request")
    assert bullhorn.count("upload") == 0


async def test_a_request_that_began_behind_another_is_not_closed_as_idle(start_one, monkeypatch):
    monkeypatch.setattr(lifecycle, "_KEEP_ALIVE_SECONDS", 0.2)
    api = await start_one("bullhorn")
    async with wire.connect(api) as (reader, writer):
        writer.write(START + b"\r\n" + UPLOAD)
        ok(await wire.read_reply(reader))
        writer.write(b"Host: localhost\r\nContent-Length: 2\r\n\r\na")
        async with wire.connect(api) as (idle, _):
            assert await idle.read() == b""
        writer.write(b"b")
        ok(await wire.read_reply(reader), 201)


async def test_a_long_pipeline_is_answered_in_part_and_then_closed(start_one):
    api = await start_one("bullhorn")
    async with wire.connect(api) as (reader, writer):
        writer.write((START + b"\r\n") * 100)
        replies = [await wire.read_reply(reader) for _ in range(MAX_PIPELINED + 1)]
        assert {reply.status_code for reply in replies} == {200}
        assert replies[-1].headers["connection"] == "close"
        assert await reader.read() == b""


async def test_a_flood_evicts_unfinished_requests_but_no_keep_alive_connection(start_one):
    api = await start_one("bullhorn")
    async with AsyncExitStack() as stack:
        kept, *slow = [await stack.enter_async_context(wire.connect(api)) for _ in range(301)]
        kept[1].write(START + b"\r\n")
        ok(await wire.read_reply(kept[0]))
        for _, writer in slow:
            writer.write(START + LONG_LINE)
        with suppress(ConnectionResetError):
            assert await slow[0][0].read() == b""
        for (reader, writer), rest in ((kept, START + b"\r\n"), (slow[-1], b"\r\n\r\n")):
            writer.write(rest)
            ok(await wire.read_reply(reader))
