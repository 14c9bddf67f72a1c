"""Asking for an erasure, and searching all that is stored for what it should have removed."""

import re
import zlib
from contextlib import suppress
from pathlib import Path

import msgspec
import redis

from tests.support.client import ok

PARENTS = {"bullhorn": "Candidate/12", "hh": "portfolio", "4hse": "/projects/anna/"}
# Each begins like the erased one, where that is possible.
NEIGHBOURS = {"bullhorn": "Candidate/123", "hh": "photo", "4hse": "/projects/annabel/"}
SIGNING_KEY = "a-signing-key-for-the-tests-of-erasure"


def request(api, vendor="bullhorn", parent=None, headers=None, **body):
    body = {"parent": parent or PARENTS[vendor], **body}
    return api.post(f"/v1/connections/{vendor}/erasures", json=body, headers=headers)


async def erase(*arguments, **options):
    return ok(await request(*arguments, **options))


def results(receipt):
    return {file["id"]: file["result"] for file in receipt["files"]}


def find_traces(secret, directory, simulator, redis_server=None):
    """Return the Redis keys, files and vendor records that hold `secret`, in any letter case."""
    places = {
        str(path.relative_to(directory)): path.read_bytes()
        for path in Path(directory).rglob("*")
        if path.is_file() and not path.is_relative_to(directory / "redis")
    }
    kept = [*simulator.files(), *getattr(simulator, "deleted_files", list)()]
    places["the vendor's records"] = repr([metadata_of(file) for file in kept]).encode()
    if redis_server is not None:
        with redis.Redis.from_url(redis_server.url) as client:
            client.config_set("rdbcompression", "no")
            places |= {key.decode(): key + (client.dump(key) or b"") for key in client.scan_iter()}
            places |= {
                f"{key}, read": client.get(key) or b""
                for key in client.scan_iter("*watch*", _type="string")
            }
    pattern = re.compile(re.escape(secret), re.IGNORECASE)
    return sorted(name for name, data in places.items() if pattern.search(data + _inflated(data)))


def metadata_of(file):
    return [getattr(file, name, None) for name in ("name", "description", "fields")]


def _inflated(data):
    """A watch's state is compressed."""
    with suppress(msgspec.DecodeError, TypeError, KeyError, IndexError):
        return b"".join(map(zlib.decompress, msgspec.msgpack.decode(data)["parts"]))
    return b""
