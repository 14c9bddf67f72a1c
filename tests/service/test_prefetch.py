"""An archive prefetches its next files, without slowing other callers."""

import asyncio
import io
import random
import zipfile
from contextlib import AsyncExitStack

import pytest

from gateway.sandbox import Fault
from tests.support import wire
from tests.support.client import ok
from tests.support.waiting import eventually

PARENT = "Candidate/7001"
URL = f"/v1/connections/bullhorn/archive?parent={PARENT}"
WINDOW = 16


@pytest.fixture
async def api(start_one):
    return await start_one("bullhorn", {"rate_limit": 0})


def add_files(bullhorn, sizes):
    contents = {f"{number:03}.pdf": random.randbytes(size) for number, size in enumerate(sizes)}
    for name, data in contents.items():
        bullhorn.add_file(PARENT, name, data)
    return contents


def entries(reply):
    assert reply.status_code == 200, reply.text
    with zipfile.ZipFile(io.BytesIO(reply.content)) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def hold_downloads(bullhorn, after=0):
    bullhorn.clear_faults()
    bullhorn.inject(Fault(), on="download", times=after)
    return bullhorn.inject(Fault(hold=asyncio.Event()), on="download", times=None)


def open_downloads(bullhorn):
    return sum(call.operation == "download" and not call.ended for call in bullhorn.calls)


async def test_a_hundred_files_take_eight_rounds_and_one_call_each(api, bullhorn):
    contents = add_files(bullhorn, [50_000] * 100)
    held = hold_downloads(bullhorn)
    archive = asyncio.create_task(api.get(URL))
    for concurrent_reads in (1, *[WINDOW] * 6, 3):
        await eventually(lambda: held.hits == concurrent_reads)  # noqa: B023
        answered, held = held, hold_downloads(bullhorn)
        answered.fault.hold.set()
    assert list(entries(await archive).items()) == list(contents.items())
    assert bullhorn.count("download") == 100


async def test_prefetching_stops_when_the_caller_disconnects(api, bullhorn):
    add_files(bullhorn, [10] * 40)
    bullhorn.inject(Fault(), on="download")
    bullhorn.inject(Fault(hang=True), on="download", times=None)
    async with wire.connect(api) as (_, writer):
        writer.write(wire.head(api, "GET", URL))
        await eventually(lambda: bullhorn.count("download") == 1 + WINDOW)
    await eventually(lambda: open_downloads(bullhorn) == 0)
    assert bullhorn.count("download") == 1 + WINDOW


async def test_archives_share_a_bounded_memory_and_give_it_back(api, bullhorn):
    add_files(bullhorn, [10, *[2 << 20] * 6])

    async def start_archive(stack, calls):
        bullhorn.calls.clear()
        bullhorn.clear_faults()
        bullhorn.inject(Fault(), on="download")
        bullhorn.inject(Fault(hang=True), on="download", times=None)
        _, writer = await stack.enter_async_context(wire.connect(api))
        writer.write(wire.head(api, "GET", URL))
        await eventually(lambda: bullhorn.count("download") == 1 + calls)

    for _ in range(2):
        async with AsyncExitStack() as stack:
            for calls in (4, 2, 1, 1):  # 8, 4 and 2 MiB, and the last archive gets nothing ahead
                await start_archive(stack, calls)
            ok(await api.page("bullhorn", PARENT))
            assert bullhorn.count("download") == 2

        async def all_ended():
            return not await api.metric("transfers_in_flight")

        await eventually(all_ended)


async def test_a_large_file_is_opened_only_when_it_is_needed(api, bullhorn):
    contents = add_files(bullhorn, [10, 5 << 20, 1 << 20, 5 << 20, 1 << 20])
    held = hold_downloads(bullhorn, after=1)
    archive = asyncio.create_task(api.get(URL))
    await eventually(lambda: held.hits == 3)  # the second large file is not prefetched
    bullhorn.clear_faults()
    assert bullhorn.count("download") == 4
    held.fault.hold.set()
    assert entries(await archive) == contents
    assert bullhorn.count("download") == 5


@pytest.mark.parametrize("send_length", [True, False])
async def test_files_that_are_larger_than_listed_still_arrive(api, bullhorn, send_length):
    contents = add_files(bullhorn, [10, 5 << 20, 70_000, 0])
    bullhorn.switches.send_content_length = send_length
    bullhorn.switches.file_size_offset = -(5 << 20) + 1
    assert entries(await api.get(URL)) == contents


async def test_a_vendor_that_refuses_concurrent_calls_is_asked_one_file_at_a_time(api, bullhorn):
    contents = add_files(bullhorn, [10] * 30)
    bullhorn.inject(Fault(), on="download")
    refusal = Fault(status=429, headers={"Retry-After": "60"})
    bullhorn.inject(refusal, on="download", times=WINDOW)
    assert entries(await api.get(URL)) == contents
    assert bullhorn.count("download") == 30 + WINDOW


async def test_prefetching_never_fills_the_queue_of_the_rate_limit(start_one, bullhorn, store):
    # Ten calls may queue, so sixteen at once would be refused, and so would the lists.
    api = await start_one("bullhorn", {"rate_limit": 20}, rate_limit_wait=0.5, **store)
    contents = add_files(bullhorn, [10] * 20)
    ok(await api.page("bullhorn", PARENT))
    held = hold_downloads(bullhorn, after=1)
    archive = asyncio.create_task(api.get(URL))

    async def list_until_all_are_ahead():
        ok(await api.page("bullhorn", PARENT, {"Cache-Control": "no-cache"}))
        await asyncio.sleep(0.1)  # leaves the gaps that the archive may use
        return held.hits == WINDOW

    await eventually(list_until_all_are_ahead, patience=60)
    held.fault.hold.set()
    assert entries(await archive) == contents
    assert bullhorn.count("download") == 20


async def test_nothing_is_prefetched_where_calls_can_hardly_queue(start_one, bullhorn):
    api = await start_one("bullhorn", {"rate_limit": 100}, rate_limit_wait=0.03)
    add_files(bullhorn, [10] * 5)
    held = hold_downloads(bullhorn, after=1)
    archive = asyncio.create_task(api.get(URL))
    await held.reached.wait()
    for _ in range(5):
        ok(await api.page("bullhorn", PARENT, {"Cache-Control": "no-cache"}))
    assert held.hits == 1
    held.fault.hold.set()
    assert len(entries(await archive)) == 5


async def test_the_log_names_the_files_that_were_sent_not_those_fetched(start_processes, bullhorn):
    [gateway] = await start_processes(1, {"bullhorn": bullhorn})
    add_files(bullhorn, [10, 5 << 20, 1000, 1000])
    ids = [item["id"] for item in await gateway.client.items("bullhorn", PARENT)]
    bullhorn.inject(Fault(), on="download")
    bullhorn.inject(Fault(stall_after=100), on="download", times=None)
    async with wire.connect(gateway.client) as (reader, writer):
        writer.write(wire.head(gateway.client, "GET", URL))
        await reader.readuntil(b"001.pdf")
        await eventually(lambda: bullhorn.count("download") == 4)

    def logged():
        return [line for line in gateway.events("request") if "attachments" in line]

    [line] = await eventually(logged)
    assert line["attachments"] == ids[:2]
