"""The tests' own transport judges each reply as httpx's transport does."""

import asyncio

import httpx
import pytest

from tests.support.transport import Transport

OK = b"HTTP/1.1 200 OK\r\n"
CHUNKED = OK + b"Transfer-Encoding: chunked\r\n\r\n2\r\nab\r\n"
BROKEN = httpx.RemoteProtocolError
REPLIES = {
    "whole": (OK + b"Content-Length: 2\r\n\r\nab", b"ab"),
    "cut": (OK + b"Content-Length: 3\r\n\r\nab", BROKEN),
    "whole chunks": (CHUNKED + b"0\r\n\r\n", b"ab"),
    "cut chunks": (CHUNKED, BROKEN),
    "ended by the close": (OK + b"\r\nab", b"ab"),
    "after a 100": (b"HTTP/1.1 100 Continue\r\n\r\n" + OK + b"Content-Length: 1\r\n\r\na", b"a"),
    "a bad header": (OK + b"A name: x\r\nContent-Length: 0\r\n\r\n", BROKEN),
    "two lengths": (OK + b"Content-Length: 1\r\nContent-Length: 2\r\n\r\nab", BROKEN),
    "none": (b"", BROKEN),
}


async def ask(transport, method, sent):
    """Return the body that the client reads from a server that sends these bytes, or its error."""

    async def reply(reader, writer):
        await reader.readuntil(b"\r\n\r\n")
        writer.write(sent)
        writer.close()

    async with (
        await asyncio.start_server(reply, "127.0.0.1", 0) as server,
        httpx.AsyncClient(transport=transport, trust_env=False) as client,
    ):
        _, port = server.sockets[0].getsockname()
        try:
            return (await client.request(method, f"http://127.0.0.1:{port}")).content
        except httpx.TransportError as error:
            return type(error)


@pytest.mark.parametrize("transport", [Transport, httpx.AsyncHTTPTransport])
@pytest.mark.parametrize(("sent", "expected"), REPLIES.values(), ids=REPLIES)
async def test_a_reply_is_whole_or_broken(transport, sent, expected):
    assert await ask(transport(), "GET", sent) == expected


@pytest.mark.parametrize(("method", "body"), [("HEAD", b"a"), ("GET", b"ab"), ("GET", b"a" + OK)])
async def test_bytes_after_a_complete_reply_fail_the_test(method, body):
    with pytest.raises(AssertionError, match="followed a complete reply"):
        await ask(Transport(), method, OK + b"Content-Length: 1\r\n\r\n" + body)
