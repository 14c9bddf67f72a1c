"""HTTP written by hand, for requests that a well-behaved client would not send."""

import asyncio
from contextlib import asynccontextmanager

import httpx


@asynccontextmanager
async def connect(api):
    reader, writer = await asyncio.open_connection(api.base_url.host, api.base_url.port)
    try:
        yield reader, writer
    finally:
        writer.transport.abort()


async def port_closed(gateway):
    try:
        async with connect(gateway.client):
            return False
    except ConnectionError:
        return True


def head(api, method, target, headers=None):
    headers = {"Host": api.base_url.netloc.decode(), **(headers or {})}
    lines = [f"{method} {target} HTTP/1.1", *(f"{name}: {text}" for name, text in headers.items())]
    return "\r\n".join((*lines, "", "")).encode()


async def read_reply(reader):
    """One reply that has a Content-Length or no body."""
    status_line, *lines = (await reader.readuntil(b"\r\n\r\n")).decode().strip().split("\r\n")
    headers = httpx.Headers([line.split(": ", 1) for line in lines])
    body = await reader.readexactly(int(headers.get("content-length", 0)))
    return httpx.Response(int(status_line.split()[1]), headers=headers, content=body)


async def send(api, request):
    async with connect(api) as (reader, writer):
        writer.write(request)
        return await read_reply(reader)


def form(*parts):
    """Options for a POST of (header lines, content) parts, exactly as given."""
    body = b"".join(b"--edge\r\n%b\r\n\r\n%b\r\n" % (top.encode(), data) for top, data in parts)
    headers = {"Content-Type": "multipart/form-data; boundary=edge"}
    return {"content": body + b"--edge--\r\n", "headers": headers}


def field(name, value):
    return f'Content-Disposition: form-data; name="{name}"', value


def file_part(parameters, data):
    return f'Content-Disposition: form-data; name="file"; {parameters}', data
