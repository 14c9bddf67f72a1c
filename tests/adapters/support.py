"""Shorthands for tests on connection `c`."""

from adapters.ids import Ref
from gateway.transfer.content import MAX_REPLAYABLE_SIZE
from tests.support.client import ok, path_of, problem

# Every byte value, in a length that base64 has to pad.
BYTES = bytes(range(256)) * 4 + b"\xff"
# Non-default values of the switches that all simulators have.
COMMON_SWITCHES = [
    {"honour_range": True, "send_etag": True},
    {"send_content_length": False, "accept_chunked_requests": True},
]


def case_id(value):
    """Return a test id that spells out a table of switches or settings."""
    if isinstance(value, dict):
        return ",".join(f"{name}={each}" for name, each in value.items()) or "default"
    return None


def set_switches(sim, **switches):
    for name, value in switches.items():
        setattr(sim.switches, name, value)


def too_large_to_resend():
    return bytes(MAX_REPLAYABLE_SIZE + 1)


def forged(parent, key):
    """Return an attachment with a well-formed id that the gateway never issued."""
    return {"connection": "c", "id": Ref(parent, key).id}


def calls_to(sim, operation):
    return [call for call in sim.calls if call.operation == operation]


async def names(api, parent=None, **query):
    return [item["name"] for item in await api.items("c", parent, **query)]


async def patch(api, attachment, **changes):
    return await api.patch(path_of(attachment), json=changes)


async def limits(api, parent):
    return await api.get("/v1/connections/c/limits", params={"parent": parent})


async def link(api, attachment, target):
    return await api.put(path_of(attachment, f"/links/{target}"))


async def unlink(api, attachment, target):
    return await api.delete(path_of(attachment, f"/links/{target}"))


async def assert_downloads_as(api, attachment, data):
    assert await api.content(attachment) == data
    part = await api.get(path_of(attachment, "/content"), headers={"Range": "bytes=5-40"})
    assert (part.status_code, part.content) == (206, data[5:41])


async def assert_can_be_deleted(api, attachment):
    ok(await api.delete(path_of(attachment)), 204)
    ok(await api.get(path_of(attachment)), 404)
    ok(await api.delete(path_of(attachment)), 404)


async def assert_out_of_reach(api, attachment, change, headers=None):
    """Reading, downloading, changing and deleting all answer 404."""
    path = path_of(attachment)
    for reply in (
        await api.get(path, headers=headers),
        await api.get(f"{path}/content", headers=headers),
        await api.patch(path, json=change, headers=headers),
        await api.delete(path, headers=headers),
    ):
        problem(reply, 404, "not_found")
