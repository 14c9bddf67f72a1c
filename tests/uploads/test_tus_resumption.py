"""tus uploads survive broken connections, killed replicas and failing vendors."""

import asyncio
import io

import pytest
from tusclient.client import TusClient
from tusclient.exceptions import TusUploadFailed

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.support import wire
from tests.support.client import ok, problem
from tests.support.steps import OUTAGE, PARENTS, REFUSAL, held_back, until_status
from tests.support.waiting import eventually
from tests.uploads.support import (
    DATA,
    HALF,
    KEY,
    NAME,
    OTHER_DATA,
    TUS,
    begin,
    bytes_in,
    create,
    endpoint,
    files_in,
    finished,
    offset_of,
    patch,
    resume,
    stalled_patch,
    stored,
)

SHORT = len(DATA) - 1


async def test_a_cut_connection_keeps_what_arrived(pair, bullhorn):
    path = await begin(pair[0])
    async with stalled_patch(pair[0], path):
        pass
    finished(await patch(pair[1], path, HALF, DATA[HALF:]))
    assert stored(bullhorn) == [DATA]


@pytest.mark.parametrize("replica", [0, 1])
async def test_a_new_patch_takes_over_and_the_old_one_writes_no_more(
    start_pair, features, bullhorn, replica
):
    pair = await start_pair("bullhorn", **features, max_transfers=1)
    path = await begin(pair[0])
    async with stalled_patch(pair[0], path) as (reader, writer):
        ok(await patch(pair[replica], path, HALF, DATA[HALF : HALF + 10]), 204)
        writer.write(bytes(len(DATA) - HALF))
        problem(await wire.read_reply(reader), 409, "offset_mismatch")
    assert await offset_of(pair[0], path) == HALF + 10
    finished(await resume(pair[1], path))
    assert stored(bullhorn) == [DATA]


async def test_the_offset_of_a_head_holds_although_the_old_patch_went_on(api, bullhorn, upload_dir):
    path = await begin(api)
    async with stalled_patch(api, path) as (_, writer):
        writer.write(DATA[HALF : HALF + 100])
        [record] = (upload_dir / "v1/records").iterdir()
        await eventually(lambda: b'"offset":%d' % (HALF + 100) in record.read_bytes())
        finished(await patch(api, path, HALF, DATA[HALF:]))
    assert stored(bullhorn) == [DATA]


async def test_racing_last_requests_store_one_file(pair, bullhorn):
    path = await begin(pair[0])
    replies = await asyncio.gather(*(patch(api, path, 0, DATA) for api in pair * 3))
    assert {reply.status_code for reply in replies} - {409} == {204}
    assert stored(bullhorn) == [DATA]


async def test_killed_replicas_lose_and_double_nothing(
    start_processes, start, features, redis_server, bullhorn
):
    first, second = await start_processes(
        2, {"bullhorn": bullhorn}, **features, redis_url=redis_server.url
    )
    third = await start(redis_url=redis_server.url)
    path = await begin(first.client)
    async with stalled_patch(first.client, path):
        await first.kill()
    assert await offset_of(second.client, path) == HALF
    async with held_back(bullhorn, "upload", resume(second.client, path)) as request:
        assert await offset_of(third, path) == SHORT
        await second.kill()
        await asyncio.gather(request, return_exceptions=True)
    finished(await resume(third, path))
    assert stored(bullhorn) == [DATA]


async def test_a_repeat_waits_for_the_request_that_is_at_the_vendor(pair, bullhorn):
    path = await begin(pair[0])
    async with held_back(bullhorn, "upload", patch(pair[0], path, 0, DATA)) as first:
        assert await offset_of(pair[1], path) == SHORT
        second = asyncio.ensure_future(patch(pair[1], path, SHORT, DATA[SHORT:]))
    assert finished(await first) == finished(await second)
    assert stored(bullhorn) == [DATA]


async def test_tuspy_sees_the_vendor_fail_and_finishes_later_with_one_byte(api, bullhorn):
    client = TusClient(str(api.base_url.join(endpoint())), {"Authorization": f"Bearer {KEY}"})
    values = {"parent": PARENTS["bullhorn"], "filename": NAME}
    first = client.uploader(file_stream=io.BytesIO(DATA), metadata=values, retries=1, retry_delay=0)
    bullhorn.inject(REFUSAL, on="upload", times=None)
    with pytest.raises(TusUploadFailed):
        await asyncio.to_thread(first.upload)
    bullhorn.clear_faults()
    later = await asyncio.to_thread(client.uploader, file_stream=io.BytesIO(DATA), url=first.url)
    assert later.offset == SHORT
    await asyncio.to_thread(later.upload)
    assert stored(bullhorn) == [DATA]


async def test_a_creation_with_all_bytes_keeps_them_when_the_vendor_fails(api, bullhorn):
    bullhorn.inject(REFUSAL, on="upload")
    reply = await create(api, body=DATA)
    assert (reply.status_code, reply.headers["upload-offset"]) == (201, str(SHORT))
    path = reply.headers["location"]
    problem(await patch(api, path, SHORT, OTHER_DATA[SHORT:]), 409, "offset_mismatch")
    finished(await patch(api, path, 0, DATA))
    assert stored(bullhorn) == [DATA]


async def test_an_empty_file_that_the_vendor_fails_gets_no_location(api, bullhorn, upload_dir):
    bullhorn.inject(OUTAGE, on="upload")
    reply = await create(api, 0)
    assert (reply.status_code >= 500, "location" in reply.headers) == (True, False)
    assert files_in(upload_dir) == []


@pytest.mark.parametrize("vendor", ["bullhorn", "4hse"])
@pytest.mark.parametrize(
    "fault",
    [
        Fault(status=500, when="after_applying"),
        Fault(reset=True, when="after_applying"),
        Fault(status=500, when="after_body"),
    ],
    ids=["stored", "stored in silence", "not stored"],
)
async def test_an_unknown_outcome_is_reconciled_with_the_vendor(start, vendors, vendor, fault):
    api, simulator = await start(vendor, events={}), vendors[vendor]
    await api.add(vendor, PARENTS[vendor], NAME, OTHER_DATA)
    path = await begin(api, vendor=vendor, on_conflict="rename")
    simulator.inject(fault, on="upload")
    problem(await patch(api, path, 0, DATA), 502, "outcome_unknown")
    attachment_id = finished(await resume(api, path))
    assert await api.content({"connection": vendor, "id": attachment_id}) == DATA
    assert [file.read() for file in simulator.files()].count(DATA) == 1
    _, event = ok(await api.get(f"/v1/connections/{vendor}/events"))["items"]
    assert (event["type"], event["data"]["attachment_id"]) == ("attachment.created", attachment_id)


async def test_a_silent_vendor_is_given_time_before_the_file_is_sent_again(start, bullhorn):
    api = await start(own={"timeout": 1.5})
    path = await begin(api)
    bullhorn.inject(Fault(reset=True, when="after_body"), on="upload")
    problem(await patch(api, path, 0, DATA), 502, "outcome_unknown")
    early = await resume(api, path)
    problem(early, 502, "outcome_unknown")
    assert "retry-after" in early.headers
    finished(await until_status(204, lambda: resume(api, path)))
    assert (stored(bullhorn), bullhorn.count("upload")) == ([DATA], 2)


@pytest.mark.parametrize(("when", "status"), [("after_body", 204), ("after_applying", 502)])
async def test_where_files_cannot_be_told_apart_only_absence_is_proof(start, hh, when, status):
    api, data, before = await start("hh"), sample_png(), len(hh.files())
    path = await begin(api, len(data), "hh")
    hh.inject(Fault(status=500, when=when), on="upload")
    problem(await patch(api, path, 0, data), 502, "outcome_unknown")
    ok(await resume(api, path, data), status)
    assert len(hh.files()) == before + 1


async def test_a_file_that_can_never_be_stored_is_removed(start, upload_dir):
    api = await start("hh")
    path = await begin(api, vendor="hh")
    problem(await patch(api, path, 0, DATA), 415, "unsupported_media_type")
    ok(await api.head(path, headers=TUS), 404)
    assert files_in(upload_dir) == []


async def test_bytes_are_taken_while_redis_is_down_and_stored_when_it_is_back(
    start, redis_server, bullhorn, upload_dir
):
    api = await start(redis_url=redis_server.url)
    path = await begin(api)
    redis_server.kill()
    problem(await patch(api, path, 0, DATA), 503, "unavailable")
    assert (await offset_of(api, path), stored(bullhorn)) == (SHORT, [])
    redis_server.start()
    finished(await until_status(204, lambda: resume(api, path)))
    assert (stored(bullhorn), bytes_in(upload_dir) < 1000) == ([DATA], True)
