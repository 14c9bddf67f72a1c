"""Steps that the tests of shared state have in common."""

import asyncio
from contextlib import asynccontextmanager

from gateway.sandbox import Fault
from tests.support import wire
from tests.support.client import ok
from tests.support.waiting import eventually

PARENTS = {"bullhorn": "Candidate/123", "hh": "portfolio", "4hse": "/projects/demo/"}
NO_CACHE = {"Cache-Control": "no-cache"}
# The long Retry-After spares the test the gateway's own retries.
OUTAGE = Fault(status=503, headers={"Retry-After": "60"})
# An early 503 leaves an upload's outcome unknown whenever the last chunk is quicker than it.
REFUSAL = Fault(status=429, headers={"Retry-After": "60"}, when="after_body")


async def listing(api, vendor="bullhorn", headers=None):
    return await api.page(vendor, PARENTS[vendor], headers)


async def upload(api, name="new.pdf", data=b"%PDF new", key=None):
    headers = {"Idempotency-Key": key} if key else None
    return await api.upload("bullhorn", PARENTS["bullhorn"], name, data, headers)


def names(reply):
    return {item["name"] for item in ok(reply)["items"]}


def copies_of(simulator, name="new.pdf"):
    return sum(file.name == name for file in simulator.files())


def cache_status(reply):
    """The parameters of Cache-Status. One without a value is True."""
    ok(reply)
    cache, *parameters = reply.headers["cache-status"].split("; ")
    assert cache == "attachment-gateway"
    return {name: value or True for name, _, value in (p.partition("=") for p in parameters)}


async def is_hit(api, vendor="bullhorn"):
    return "hit" in cache_status(await listing(api, vendor))


async def first_miss(request):
    """Repeat a request until its cache entry has expired, and return that reply."""

    async def attempt():
        reply = await request()
        return "; hit" not in reply.headers.get("cache-status", "") and reply

    return await eventually(attempt, what="the entry to expire")


async def until_redis_is(state, *gateways):
    async def all_agree():
        return all([ok(await api.get("/readyz"))["redis"] == state for api in gateways])

    await eventually(all_agree, what=f"Redis to be {state}")


async def until_status(status, request):
    """Repeat a request until it gets this status, and return that reply."""

    async def attempt():
        reply = await request()
        return reply.status_code == status and reply

    return await eventually(attempt, patience=30, what=f"status {status}")


@asynccontextmanager
async def held_back(simulator, operation, request):
    """Run `request` as a task, and keep the vendor's computed reply back until the block ends."""
    release = asyncio.Event()
    injection = simulator.inject(Fault(hold=release), on=operation)
    task = asyncio.ensure_future(request)
    try:
        await asyncio.wait_for(injection.reached.wait(), 30)
        yield task
    finally:
        release.set()


def make_folder(api, parent, name):
    return api.post("/v1/connections/4hse/folders", json={"parent": parent, "name": name})


async def is_waiting(task):
    """For a request that must not get through yet. A slow machine can only hide a fault here."""
    await asyncio.wait([task], timeout=0.3)
    return not task.done()


async def pile_up_lists(stack, api, candidates):
    """Ask for each one's files on a connection of its own, and read no reply."""
    for number in candidates:
        _, writer = await stack.enter_async_context(wire.connect(api))
        target = f"/v1/connections/bullhorn/attachments?parent=Candidate/{number}"
        writer.write(wire.head(api, "GET", target))
        ok(await api.get("/healthz"))  # so that it has taken each before the next one comes
