"""A replica that stands still until its locks run out, or whose clock is wrong."""

import asyncio
import signal
from contextlib import contextmanager

import pytest

from tests.events.support import CANDIDATE, PROJECT, Reader, polls, reader_at_end, summary, watching
from tests.soak.rig import replica_env
from tests.support.client import ok, path_of, problem
from tests.support.relay import Relay
from tests.support.steps import NO_CACHE, held_back
from tests.support.waiting import eventually

pytestmark = pytest.mark.real_keys


@contextmanager
def paused(replica):
    replica.process.send_signal(signal.SIGSTOP)
    try:
        yield
    finally:
        replica.process.send_signal(signal.SIGCONT)


@pytest.fixture
async def pausable(start_processes, redis_server):
    """A replica to pause. Its clock is fast, which must not decide the order of events."""
    [replica] = await start_processes(env=replica_env(300), events={}, redis_url=redis_server.url)
    return replica


async def test_an_event_that_a_delete_has_overtaken_expires_the_cursors(
    pausable, start_gateway, redis_server, vendors
):
    other = await start_gateway(events={}, redis_url=redis_server.url)
    parents = {"bullhorn": CANDIDATE, "4hse": PROJECT}
    readers = [await reader_at_end(other, vendor) for vendor in parents]
    before = await other.items("4hse", PROJECT)
    first, second = (pausable.client.add(*target, "a.txt", b"x") for target in parents.items())
    async with (
        held_back(vendors["bullhorn"], "upload", first) as first,
        held_back(vendors["4hse"], "upload", second) as second,
    ):
        with paused(pausable):
            for vendor, parent in parents.items():
                listed = ok(await other.page(vendor, parent, NO_CACHE))["items"]
                [file] = [each for each in listed if each["name"] == "a.txt"]
                ok(await other.delete(path_of(file)), 204)
    await asyncio.gather(first, second)

    for reader in readers:
        problem(await reader.ask(), 410, "cursor_expired")
        assert summary(await Reader(other, reader.connection).rest()) == [("deleted", None)]
    assert await other.items("4hse", PROJECT) == before


async def test_an_upload_that_a_watch_has_announced_is_created_once(
    pausable, start_one, redis_server, bullhorn
):
    settings = {"events": {}, "redis_url": redis_server.url}
    watcher = await start_one("bullhorn", watching(CANDIDATE), **settings)
    await polls(watcher)
    reader = await reader_at_end(watcher, "bullhorn")
    watched = pausable.client.add("bullhorn", CANDIDATE, "a.txt", b"x")
    unwatched = pausable.client.add("bullhorn", "JobOrder/123", "b.txt", b"x")
    async with (
        held_back(bullhorn, "upload", watched) as watched,
        held_back(bullhorn, "upload", unwatched) as unwatched,
    ):
        with paused(pausable):
            assert summary(await reader.take(1)) == [("created", "a.txt")]
    await asyncio.gather(watched, unwatched)
    await polls(watcher)

    assert summary(await reader.rest()) == [("created", "b.txt")]


async def test_a_write_whose_lock_ran_out_is_not_sent(pausable, start_one, redis_server, fourhse):
    other = await start_one("4hse", events={}, redis_url=redis_server.url)
    file = await other.add("4hse", PROJECT, "a.txt", b"first")
    replacing = pausable.client.put(path_of(file, "/content"), content=b"overtaken")
    async with held_back(fourhse, "get", replacing) as replacing:
        with paused(pausable):
            ok(await other.put(path_of(file, "/content"), content=b"last"))

    assert "lock ran out" in problem(await replacing, 503, "unavailable")["detail"]
    assert await other.content(file) == b"last"


async def test_a_fast_clock_does_not_reorder_the_events_of_an_outage(
    start_processes, start_one, redis_server, bullhorn
):
    async with Relay(redis_server) as relay:
        settings = {"events": {}, "redis_url": relay.url}
        [fast] = await start_processes(1, {"bullhorn": bullhorn}, replica_env(300), **settings)
        other = await start_one("bullhorn", **settings)
        reader = await reader_at_end(other, "bullhorn")
        for api in (fast.client, other):
            await api.items("bullhorn", CANDIDATE)
        relay.cut()
        ok(
            await other.delete(path_of(await fast.client.add("bullhorn", CANDIDATE, "a", b"x"))),
            204,
        )
        relay.restore()

        assert summary(await reader.take(2)) == [("created", "a"), ("deleted", None)]


async def test_a_paused_leader_sends_nothing_after_its_successor(
    start_processes, start_one, redis_server, bullhorn, hook
):
    settings = {"events": {}, "webhooks": {"x": hook.settings()}, "redis_url": redis_server.url}
    [leader] = await start_processes(1, {"bullhorn": bullhorn}, **settings)
    hook.status = 500
    for name in "ab":
        await leader.client.add("bullhorn", CANDIDATE, name, b"x")
    await eventually(lambda: leader.events("webhook failed"))
    with paused(leader):
        hook.status = 204
        await start_one("bullhorn", **settings)
        await hook.take(2)
    await leader.client.add("bullhorn", CANDIDATE, "c", b"x")

    assert [name for _, name in summary(await hook.take(3))] == ["a", "b", "c"]
