"""Helpers that send tus requests and use upload URLs."""

import base64
import random
from contextlib import asynccontextmanager

import httpx

from gateway.sandbox.samples import sample_pdf
from tests.support import wire
from tests.support.client import ok
from tests.support.steps import PARENTS
from tests.support.waiting import eventually

KEY, OTHER_KEY = "the-portal-key", "the-other-key"
CLIENTS = {"portal": {"key": KEY}, "other": {"key": OTHER_KEY}}
NAME = "new.pdf"
DATA = sample_pdf("CV") + random.Random(0).randbytes(100_000)
OTHER_DATA = DATA[:-1] + bytes([DATA[-1] ^ 1])
HALF = len(DATA) // 2
TUS = {"Tus-Resumable": "1.0.0"}
BYTES = TUS | {"Content-Type": "application/offset+octet-stream"}


def endpoint(vendor="bullhorn"):
    return f"/v1/connections/{vendor}/uploads"


def metadata(**values):
    pairs = (f"{key} {base64.b64encode(value.encode()).decode()}" for key, value in values.items())
    return ",".join(pairs).strip()


def create(api, length=None, vendor="bullhorn", *, at=None, body=None, headers=None, **values):
    values = {"parent": PARENTS[vendor], "filename": NAME} | values
    own = {
        "Upload-Length": str(len(DATA) if length is None else length),
        "Upload-Metadata": metadata(**values),
    }
    headers = (TUS if body is None else BYTES) | own | (headers or {})
    return api.post(at or endpoint(vendor), content=body, headers=headers)


async def begin(*arguments, **options):
    """Create an upload, and return its path."""
    reply = await create(*arguments, **options)
    ok(reply, 201)
    return reply.headers["location"]


def patch(api, path, offset, data, headers=None):
    headers = BYTES | {"Upload-Offset": str(offset)} | (headers or {})
    return api.patch(path, content=data, headers=headers)


async def offset_of(api, path):
    reply = await api.head(path, headers=TUS)
    ok(reply)
    return int(reply.headers["upload-offset"])


async def resume(api, path, data=DATA):
    offset = await offset_of(api, path)
    return await patch(api, path, offset, data[offset:])


def finished(reply, data=DATA, status=204):
    """The id in a reply that must say that the vendor has the file."""
    ok(reply, status)
    assert reply.headers["upload-offset"] == str(len(data))
    return reply.headers["attachment-id"]


@asynccontextmanager
async def stalled_patch(api, path, data=DATA, sent=HALF):
    """A PATCH of all of `data`, of which only the first bytes have come."""
    headers = BYTES | {"Upload-Offset": 0, "Content-Length": len(data)}
    async with wire.connect(api) as (reader, writer):
        writer.write(wire.head(api, "PATCH", path, headers | {"Authorization": f"Bearer {KEY}"}))
        writer.write(data[:sent])

        async def arrived():
            return await offset_of(api, path) == sent

        await eventually(arrived)
        yield reader, writer


def ask_for_url(api, vendor="bullhorn", headers=None, **terms):
    body = {"parent": PARENTS[vendor]} | terms
    return api.post(f"/v1/connections/{vendor}/upload-urls", json=body, headers=headers)


async def make_url(*arguments, **terms):
    """The path of a new upload URL, which any replica serves."""
    return httpx.URL(ok(await ask_for_url(*arguments, **terms))["url"]).path


def send(sender, url, data=DATA, name=NAME):
    return sender.post(url, files={"file": (name, data)})


def stored(simulator, name=NAME):
    return [file.read() for file in simulator.files() if file.name == name]


def files_in(upload_dir):
    return [path for path in upload_dir.rglob("*") if path.is_file() and path.name != "lock"]


def bytes_in(upload_dir):
    return sum(path.stat().st_size for path in files_in(upload_dir))
