"""Uploads from a slow, wrong or vanishing caller, and to a slow vendor."""

import asyncio
import random

from gateway.sandbox import Fault
from tests.faults.accounts import (
    ALL,
    DATA,
    MIB,
    OTHER_DATA,
    RAW,
    REPLACING,
    SHORT_TIMEOUT,
    image,
    on,
    same,
)
from tests.faults.transfers import (
    MORE_THAN_SOCKETS_HOLD,
    as_form,
    as_raw,
    digest_header,
    large,
    standstill,
    upload_whole,
    uploading,
)
from tests.support.client import ok, problem
from tests.support.waiting import eventually


def small():
    return image(MIB)


def received(account, operation="upload"):
    return sum(call.received for call in account.calls(operation))


async def left_nothing(account, *earlier):
    await account.released()
    await account.holds(*earlier)


@on(ALL, small, large)
async def test_a_raw_upload_flows_on_as_it_arrives_with_its_exact_length(account, data):
    async with uploading(account, data()) as upload:
        await upload.send(MIB // 2)
        await eventually(lambda: received(account) > MIB // 4)
        ok(await upload.finish(), 201)
    [call] = account.calls("upload")
    assert int(call.headers["Content-Length"]) == call.received
    await account.holds(data())


@on(ALL, (small, as_raw), (small, as_form), (large, as_raw))
async def test_an_upload_that_lacks_its_last_byte_leaves_nothing(account, case):
    data, encode = case
    async with uploading(account, data(), encode) as upload:
        await upload.send_all_but(1 if encode is as_raw else len("--\r\n") + 1)
        await upload.end_early()
    await left_nothing(account)


@on(ALL, small, large)
async def test_an_upload_that_fails_its_digest_leaves_nothing(account, data):
    reply = await upload_whole(account, data(), headers=digest_header(DATA))
    problem(reply, 400, "digest_mismatch")
    await left_nothing(account)


@on(REPLACING)
async def test_new_content_that_breaks_off_or_fails_its_digest_keeps_the_old(account):
    file = await account.existing()
    async with uploading(account, OTHER_DATA, replacing=file) as upload:
        await upload.send_all_but(1)
        await upload.end_early()
    reply = await upload_whole(account, OTHER_DATA, headers=digest_header(DATA), replacing=file)
    problem(reply, 400, "digest_mismatch")
    await left_nothing(account, DATA)


@on(RAW)
async def test_a_caller_that_leaves_after_its_last_byte_does_not_cut_the_write(account):
    release = asyncio.Event()
    held = account.sim.inject(Fault(hold=release), on="upload")
    key = {"Idempotency-Key": "once"}
    async with uploading(account, DATA, headers=key) as upload:
        await upload.send_all_but(0)
        await eventually(held.reached.is_set)
    release.set()
    await account.released()
    ok(await upload_whole(account, DATA, headers=key), 201)
    await account.holds(DATA)


@on(RAW, small, large)
async def test_an_upload_meets_an_expired_token_and_is_stored_once(account, data):
    ok(await account.list())
    ok(await account.api.get(f"/v1/connections/{account.name}/limits?parent={account.mode.parent}"))
    account.sim.expire_tokens()
    ok(await upload_whole(account, data()), 201)
    await account.holds(data())


@on(RAW)
async def test_a_refused_upload_too_large_to_keep_is_never_sent_in_part(account):
    account.sim.inject(Fault(status=429, when="after_body"), on="upload")
    problem(await upload_whole(account, large()), 429, "rate_limited")
    assert account.sim.count("upload") == 1
    await left_nothing(account)


@on(RAW)
async def test_a_vendor_that_stops_reading_holds_the_caller_back(account):
    account.sim.inject(Fault(stop_reading_after=MIB), on="upload")
    async with uploading(account, image(MORE_THAN_SOCKETS_HOLD)) as upload:
        sending = asyncio.create_task(upload.send_all_but(0))
        assert await standstill(lambda: upload.sent) < MORE_THAN_SOCKETS_HOLD // 2
        sending.cancel()
    await account.sim.__aexit__()


@on(RAW, timeout=SHORT_TIMEOUT)
async def test_a_vendor_that_stops_reading_times_out(account):
    account.sim.inject(Fault(stop_reading_after=MIB), on="upload")
    problem(await upload_whole(account, large()), 504, "vendor_timeout")
    assert account.sim.files() == []


@on(RAW, timeout=SHORT_TIMEOUT)
async def test_the_timeout_is_for_silence_and_not_for_a_long_transfer_or_a_slow_caller(account):
    async with uploading(account, DATA) as upload:
        await upload.send(len(DATA) // 2)
        await standstill(lambda: received(account))
        await asyncio.sleep(SHORT_TIMEOUT)
        ok(await upload.finish(), 201)
    assert account.sim.count("upload") == 1
    await account.holds(DATA)


async def test_a_very_large_form_is_stored_exactly_and_leaves_the_spool(start_one):
    api, data = await start_one("bullhorn"), random.Random(1).randbytes(65 * MIB + 1)
    parts = [("file", ("film.mp4", data)), ("description", (None, "After the file"))]
    path = "/v1/connections/bullhorn/attachments?parent=Candidate/123"
    stored = ok(await api.post(path, files=parts), 201)
    assert (stored["size"], stored["description"]) == (len(data), "After the file")
    assert same(await api.content(stored), data)
    assert await api.metric("spool_bytes") == 0
