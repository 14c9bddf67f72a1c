"""No content reaches a vendor without a clean verdict."""

import asyncio

import pytest

from gateway.sandbox.samples import sample_png
from gateway.transfer.content import MAX_REPLAYABLE_SIZE
from tests.support.client import ok, problem
from tests.support.steps import NO_CACHE, PARENTS, is_waiting, upload
from tests.support.waiting import eventually
from tests.transfer.fake_clamd import MARK
from tests.transfer.upload_methods import (
    OLD,
    UPLOAD_METHODS,
    add_at_vendor,
    assert_nothing_was_stored,
    bytes_on_disk,
    copy,
    new_content,
    raw,
    tus,
)
from tests.uploads.support import NAME, begin, finished, patch, resume, stored

CLEAN = b"%PDF" + bytes(600_000)
INFECTED = CLEAN + MARK
NAMING_VENDORS = ("bullhorn", "4hse")


@pytest.mark.parametrize("vendor", NAMING_VENDORS)
@pytest.mark.parametrize("upload_method", UPLOAD_METHODS)
async def test_an_infected_file_leaves_nothing(start, vendors, vendor, upload_method, tmp_path):
    api, simulator = await start(vendor), vendors[vendor]
    before = len(simulator.files())
    body = problem(await upload_method(api, simulator, vendor, INFECTED), 422, "infected")
    assert "Test.Marked" in body["detail"]
    assert_nothing_was_stored(upload_method, simulator, before)
    assert bytes_on_disk(tmp_path) == 0
    assert await api.metric("scans_total", result="infected") == 1


@pytest.mark.parametrize("upload_method", UPLOAD_METHODS)
async def test_a_clean_file_is_scanned_whole_and_once(start, clamd, bullhorn, upload_method):
    api = await start()
    assert (await upload_method(api, bullhorn, "bullhorn", CLEAN)).is_success
    assert stored(bullhorn) == clamd.files == [CLEAN]
    assert await api.metric("scans_total", result="clean") == await api.metric("scans_total") == 1


@pytest.mark.parametrize("upload_method", [raw, new_content, copy, tus])
async def test_a_file_too_large_for_the_spool_waits_for_its_verdict(start, fourhse, upload_method):
    api, before = await start("4hse", clamd_max_size="64MiB"), len(fourhse.files())
    problem(
        await upload_method(api, fourhse, "4hse", MARK + bytes(MAX_REPLAYABLE_SIZE)),
        422,
        "infected",
    )
    assert_nothing_was_stored(upload_method, fourhse, before)


async def test_no_byte_of_a_large_infected_tus_upload_reaches_the_vendor(start, fourhse):
    api, data = await start("4hse", clamd_max_size="64MiB"), bytes(MAX_REPLAYABLE_SIZE) + MARK
    path = await begin(api, len(data), "4hse", parent=f"{PARENTS['4hse']}new/")
    fourhse.calls.clear()
    problem(await patch(api, path, 0, data), 422, "infected")
    assert fourhse.count() == 0


async def test_an_infected_image_does_not_reach_hh(start, hh):
    api, before = await start("hh"), len(hh.files())
    problem(await api.upload("hh", "portfolio", None, sample_png(20, 20) + MARK), 422, "infected")
    assert len(hh.files()) == before


async def test_an_infected_file_replaces_nothing_by_its_name(start, fourhse):
    api = await start("4hse")
    await add_at_vendor(api, fourhse, "4hse", NAME, OLD)
    reply = await api.upload("4hse", PARENTS["4hse"], NAME, INFECTED, on_conflict="replace")
    problem(reply, 422, "infected")
    assert stored(fourhse) == [OLD]


async def test_an_infected_file_makes_no_folder(start):
    api, parent = await start("4hse"), PARENTS["4hse"]
    before = await api.items("4hse", parent)
    problem(await api.upload("4hse", f"{parent}new/deep/", NAME, INFECTED), 422, "infected")
    assert await api.items("4hse", parent, NO_CACHE) == before


async def test_the_vendor_waits_for_a_verdict_for_longer_than_its_timeout(start, clamd, bullhorn):
    api = await start(own={"timeout": 1}, clamd_max_size="64MiB")
    clamd.answering.clear()
    sending = asyncio.ensure_future(upload(api, data=bytes(MAX_REPLAYABLE_SIZE + 1)))
    await eventually(lambda: clamd.files)
    for _ in range(4):
        assert await is_waiting(sending)
    assert stored(bullhorn) == []
    clamd.answering.set()
    ok(await sending, 201)


async def test_an_empty_file_has_nothing_to_scan(start, clamd, fourhse):
    api = await start("4hse")
    ok(await raw(api, fourhse, "4hse", b""), 201)
    assert (stored(fourhse), clamd.files) == ([b""], [])


async def test_a_connection_can_be_exempt(start, clamd):
    ok(await upload(await start(own={"scan": False}, clamd_max_size=10), data=INFECTED), 201)
    assert clamd.files == []


async def test_a_resumable_upload_outlives_an_outage_of_the_scanner(start, clamd, bullhorn):
    api = await start()
    path, clamd.reply = await begin(api, len(CLEAN)), b""
    problem(await patch(api, path, 0, CLEAN), 503, "unavailable")
    clamd.reply = None
    finished(await resume(api, path, CLEAN), CLEAN)
    assert stored(bullhorn) == [CLEAN]


async def test_a_sender_that_gives_up_ends_its_scan(start, clamd):
    async def unfinished():
        yield CLEAN
        await asyncio.Event().wait()

    api = await start()
    sending = asyncio.ensure_future(upload(api, data=unfinished()))
    await eventually(lambda: clamd.open_streams)
    sending.cancel()
    await eventually(lambda: not clamd.open_streams)
    assert await api.metric("scans_total") == 0
