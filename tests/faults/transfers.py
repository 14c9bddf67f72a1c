"""Transfers whose pace and end the test decides, on a bare socket."""

import asyncio
import base64
import hashlib
from contextlib import asynccontextmanager
from urllib.parse import urlencode

from tests.faults.accounts import MIB, NAME, image
from tests.support import wire
from tests.support.client import path_of
from tests.support.waiting import eventually

LARGEST_KEPT = 32 * MIB
MORE_THAN_SOCKETS_HOLD = 64 * MIB


def large():
    """The smallest body that the gateway does not keep."""
    return image(LARGEST_KEPT + 1)


def digest_header(data):
    return {
        "Content-Digest": f"sha-256=:{base64.b64encode(hashlib.sha256(data).digest()).decode()}:"
    }


def as_raw(data):
    return data, {}


def as_form(data):
    form = wire.form(wire.file_part(f'filename="{NAME}"', data))
    return form["content"], form["headers"]


class Upload:
    def __init__(self, reader, writer, body):
        self._reader, self._writer = reader, writer
        self._rest = memoryview(body)
        self.sent = 0

    async def send(self, size):
        for piece in (self._rest[at : min(at + MIB, size)] for at in range(0, size, MIB)):
            self._writer.write(piece)
            await self._writer.drain()
            self.sent += len(piece)
        self._rest = self._rest[size:]

    async def send_all_but(self, size):
        await self.send(len(self._rest) - size)

    async def finish(self):
        await self.send_all_but(0)
        return await self.reply()

    def reply(self):
        return wire.read_reply(self._reader)

    def end_early(self):
        """Unlike a reset, this lets all that was sent arrive."""
        self._writer.write_eof()
        return self._reader.read()


@asynccontextmanager
async def uploading(account, data, encode=as_raw, headers=None, replacing=None):
    """Announce a new file, or new content for one, and send none of it yet."""
    body, own_headers = encode(data)
    if replacing:
        method, target = "PUT", path_of(replacing, "/content")
    else:
        query = urlencode({"parent": account.mode.parent, "name": NAME})
        method, target = "POST", f"/v1/connections/{account.name}/attachments?{query}"
    headers = {"Content-Length": len(body), **own_headers, **(headers or {})}
    async with wire.connect(account.api) as (reader, writer):
        writer.write(wire.head(account.api, method, target, headers))
        yield Upload(reader, writer, body)


async def upload_whole(account, data, **options):
    async with uploading(account, data, **options) as upload:
        return await upload.finish()


@asynccontextmanager
async def unread_download(account, file):
    """Ask for a file and read only the reply's head. Leaving the block drops the connection."""
    async with wire.connect(account.api) as (reader, writer):
        writer.write(wire.head(account.api, "GET", path_of(file, "/content")))
        assert (await reader.readuntil(b"\r\n\r\n")).startswith(b"HTTP/1.1 200")
        yield reader


async def standstill(progress):
    """The figure at which `progress` stops. A busy machine can only make it smaller."""
    last = await eventually(progress)
    while True:
        await asyncio.sleep(0.3)
        if last == (last := progress()):
            return last
