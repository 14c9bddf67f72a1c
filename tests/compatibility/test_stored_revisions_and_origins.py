"""Samples of an attachment's revision, and of the record of which attempt made a file.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

import hashlib

import msgspec
import pytest

from tests.compatibility.test_stored_formats import RECORD, RECORD_KEY, SHA256
from tests.support.client import ok
from tests.support.steps import NO_CACHE, copies_of, upload

EPOCH_KEY = "attachment-gateway:v1:{bullhorn}:revision-epoch1"
EPOCH = b"\x86\x10\xe5\xeb\x89\x18\x04a"
REVISED_PATH = "/v1/connections/bullhorn/attachments/v1.Q2FuZGlkYXRlLzEyMw.MjAx"
REVISION_KEY = "attachment-gateway:v1:{bullhorn}:revision1:db7618dc5230ed53f099fb3ddea33b48"
REVISION = b"\x86\x10\xe5\xeb\x89\x18\x04a\xea\x86L\x0f~\xd21\xf6"

# The key names file 206 of Candidate/123, which is the next file that the simulator stores.
ORIGIN_KEY = "attachment-gateway:v1:{bullhorn}:origin1:da2dd1a78668588f59355b5708c65a1d"
ORIGIN = b"7a5b02bebe628608"


async def test_a_revision_gives_the_etag_until_its_epoch_is_deleted(start_one, redis_server):
    api = await start_one("bullhorn", redis_url=redis_server.url)

    async def etag_is_from_the_sample():
        reply = await api.get(REVISED_PATH, headers=NO_CACHE)
        ok(reply)
        expected = hashlib.blake2b(reply.content, digest_size=12, key=REVISION).hexdigest()
        return reply.headers["etag"] == f'"{expected}"'

    redis_server.client.mset({EPOCH_KEY: EPOCH, REVISION_KEY: REVISION})
    assert await etag_is_from_the_sample()
    redis_server.client.delete(EPOCH_KEY)
    assert not await etag_is_from_the_sample()


@pytest.mark.parametrize(("attempt", "copies"), [("7a5b02bebe628608", 1), ("0123456789abcdef", 2)])
async def test_an_origin_gives_a_file_only_to_the_attempt_that_made_it(
    start_one, redis_server, bullhorn, attempt, copies
):
    sent = {"name": "new.pdf", "size": 8, "sha256": SHA256}
    pending = {"result": None, "attempt": attempt, "sent": sent, "settled_at": 1.7e9}
    record = msgspec.msgpack.encode(msgspec.msgpack.decode(RECORD) | pending)
    redis_server.client.mset({RECORD_KEY: record, ORIGIN_KEY: ORIGIN})
    bullhorn.add_file("Candidate/123", "new.pdf", b"%PDF new")
    api = await start_one("bullhorn", redis_url=redis_server.url)
    ok(await upload(api, "new.pdf", b"%PDF new", key="k"), 201)
    assert copies_of(bullhorn) == copies
