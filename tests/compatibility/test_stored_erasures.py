"""What an erasure leaves in the store, as it was first stored.

Never change a sample to make a test pass. A new format gets a new sample beside the old one.
"""

from tests.erasure.support import SIGNING_KEY, erase
from tests.events.support import Reader
from tests.support.client import problem
from tests.uploads import support as tus

PREFIX = "attachment-gateway:v1:{hh}:"
DUE_EVENTS = {"erasure1:6ac46f67b00ebe0fa8be0fcd02078ac1": b"\x91\xb2v1.cG9ydGZvbGlv.MQ"}
TOMBSTONE = b"\x83\xa7request\xa0\xa7content\xa0\xa6erased\xc3"
ERASED_KEY = {"idempotency:9a1b883a705398e5e90c01295e95d47f": TOMBSTONE}
ENDED_PARENT = {"parent1.bcc363fdc3deafbf19a3cb2227d3d654": 4e9}


async def test_the_samples_are_honoured(start_one, redis_server):
    for key, value in (DUE_EVENTS | ERASED_KEY).items():
        redis_server.client.set(PREFIX + key, value)
    redis_server.client.zadd(f"{PREFIX}revoked:1", ENDED_PARENT)
    api = await start_one("hh", events={}, signing_key=SIGNING_KEY, redis_url=redis_server.url)
    url = await tus.make_url(api, "hh")
    problem(await tus.send(api, url), 403, "forbidden")
    retry = await api.upload("hh", "photo", "a.png", b"png", {"Idempotency-Key": "k"})
    problem(retry, 410, "erased")
    await erase(api, "hh")
    event, *_ = await Reader(api, "hh").rest()
    assert (event["type"], event["data"]["attachment_id"][-3:]) == ("attachment.deleted", ".MQ")
