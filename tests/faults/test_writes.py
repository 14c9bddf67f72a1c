"""Writes to a failing vendor: sent again only where the first one certainly did nothing."""

import asyncio

from adapters.transport.retries import BUDGET_SECONDS
from gateway.sandbox import Fault
from tests.faults.accounts import (
    ALL,
    BULLHORN,
    DATA,
    FOURHSE,
    HH,
    MIB,
    OTHER_DATA,
    REPLACING,
    SHORT_TIMEOUT,
    VENDORS,
    image,
    on,
)
from tests.faults.transfers import uploading
from tests.support.client import ok, path_of, problem
from tests.support.waiting import eventually

LOST_REPLIES = (
    Fault(when="after_applying", status=500),
    Fault(when="after_applying", status=504, html=True),
    Fault(when="after_applying", html=True),
    Fault(when="after_applying", reset=True),
    Fault(when="after_applying", status=303, redirect_to="/done"),
)
READ_BACK_FAILURES = (Fault(status=500), Fault(status=404), Fault(status=403), Fault(html=True))
PAUSE = {"Retry-After": "0"}


def is_unknown(reply):
    assert not problem(reply, 502, "outcome_unknown")["retryable"]


def edit(account, file):
    change = {"description": "Signed"} if account.mode is HH else {"name": "signed.png"}
    return account.api.patch(path_of(file), json=change)


async def with_failing_read_back(account, operation, fault, request):
    """Reads work until the write has been applied, and then no more."""
    release = asyncio.Event()
    write = account.sim.inject(Fault(hold=release), on=operation)
    pending = asyncio.create_task(request)
    await eventually(write.reached.is_set)
    account.sim.inject(fault, times=None)
    release.set()
    return await pending


@on(ALL, *LOST_REPLIES, Fault(truncate_json=True), Fault(cut_after=5))
async def test_an_upload_whose_reply_is_lost_is_not_sent_again(account, fault):
    account.sim.inject(fault, on="upload")
    is_unknown(await account.upload())
    assert account.sim.count("upload") == 1
    await account.holds(DATA)


@on(ALL, Fault(when="after_body", status=503), Fault(when="after_body", reset=True))
async def test_a_failure_after_the_whole_body_is_not_taken_for_a_refusal(account, fault):
    account.sim.inject(fault, on="upload")
    is_unknown(await account.upload())
    await account.holds()


@on(ALL, timeout=SHORT_TIMEOUT)
async def test_silence_after_an_upload_is_an_unknown_outcome(account):
    account.sim.inject(Fault(when="after_applying", hang=True), on="upload")
    is_unknown(await account.upload())
    await account.holds(DATA)


@on(REPLACING, *LOST_REPLIES)
async def test_new_content_whose_reply_is_lost_is_not_sent_again(account, fault):
    file = await account.existing()
    account.sim.inject(fault, on=account.mode.replace)
    is_unknown(await account.api.put(path_of(file, "/content"), content=OTHER_DATA))
    assert account.sim.count(account.mode.replace) == 1
    await account.holds(OTHER_DATA)


@on(VENDORS, *LOST_REPLIES)
async def test_aiohttp_does_not_repeat_a_put_or_delete_by_itself(account, fault):
    file = await account.existing()
    account.sim.inject(fault, on={"update", "delete"}, times=2)
    is_unknown(await edit(account, file))
    [edited] = ok(await account.list())["items"]
    assert edited != file
    is_unknown(await account.api.delete(path_of(edited)))
    assert (account.sim.count("update"), account.sim.count("delete")) == (1, 1)
    await account.holds()


@on(ALL, Fault(reset=True), Fault(status=503), Fault(reset_after_request_bytes=50_000))
async def test_an_upload_dropped_midway_is_sent_again_from_its_first_byte(account, fault):
    account.sim.inject(fault, on="upload")
    async with uploading(account, image(MIB)) as upload:
        await upload.send(MIB // 2)
        await eventually(lambda: account.sim.count("upload") == 2)
        ok(await upload.finish(), 201)
    await account.holds(image(MIB))


@on(ALL, (Fault(reset=True), "vendor_error"), (Fault(html=True), "outcome_unknown"))
async def test_an_upload_that_the_vendor_never_takes_whole_is_no_success(account, case):
    fault, code = case
    account.sim.inject(fault, on="upload", times=None)
    async with uploading(account, DATA) as upload:
        await upload.send(len(DATA) // 2)
        problem(await upload.reply(), 502, code)
    await account.holds()


@on(
    ALL,
    Fault(status=429),
    Fault(status=429, headers=PAUSE),
    Fault(status=429, headers=PAUSE, when="after_body"),
    Fault(status=429, headers=PAUSE, body="Slow down", cut_after=2),
)
async def test_an_upload_is_sent_again_after_429(account, fault):
    account.sim.inject(fault, on="upload")
    ok(await account.upload(), 201)
    await account.holds(DATA)


@on(ALL)
async def test_a_slow_client_does_not_use_up_the_time_for_sending_again(account):
    account.sim.inject(Fault(status=429, headers=PAUSE, when="after_body"), on="upload")
    async with uploading(account, DATA) as upload:
        await upload.send(len(DATA) // 2)
        await eventually(lambda: account.sim.count("upload"))
        await asyncio.sleep(BUDGET_SECONDS)
        ok(await upload.finish(), 201)
    await account.holds(DATA)


@on(ALL, "0", "600")
async def test_a_lasting_429_on_an_upload_is_passed_on(account, seconds):
    account.sim.inject(Fault(status=429, headers={"Retry-After": seconds}), "upload", times=None)
    problem(await account.upload(), 429, "rate_limited")
    assert account.sim.count("upload") <= 4
    await account.holds()


@on(ALL)
async def test_a_307_gets_the_whole_body_and_not_a_spent_stream(account):
    ok(await account.upload(OTHER_DATA), 201)
    [first] = account.calls("upload")
    account.sim.remove_file(account.sim.files()[0])
    target = f"{first.raw_path}?{first.raw_query}"
    account.sim.inject(Fault(status=307, redirect_to=target, when="after_body"), on="upload")
    ok(await account.upload(), 201)
    await account.holds(DATA)


@on(ALL, *READ_BACK_FAILURES)
async def test_an_upload_is_a_success_even_if_reading_it_back_fails(account, fault):
    file = ok(await with_failing_read_back(account, "upload", fault, account.upload()), 201)
    account.sim.clear_faults()
    assert await account.api.content(file) == DATA
    await account.holds(DATA)


@on(REPLACING, *READ_BACK_FAILURES)
async def test_new_content_is_a_success_even_if_reading_it_back_fails(account, fault):
    file, data = await account.existing(), image(5000)
    request = account.api.put(path_of(file, "/content"), content=data)
    replaced = ok(await with_failing_read_back(account, account.mode.replace, fault, request))
    assert (replaced["id"], replaced["size"]) == (file["id"], len(data))
    await account.holds(data)


@on(VENDORS, *READ_BACK_FAILURES)
async def test_an_edit_is_a_success_even_if_reading_it_back_fails(account, fault):
    request = edit(account, await account.existing())
    edited = ok(await with_failing_read_back(account, "update", fault, request))
    account.sim.clear_faults()
    [listed] = ok(await account.list())["items"]
    for field in ("id", "name", "description", "size"):
        assert edited[field] == listed[field]


@on((FOURHSE,), *READ_BACK_FAILURES)
async def test_a_delete_is_a_success_even_if_checking_it_fails(account, fault):
    account.sim.switches.delete_status = 200
    request = account.api.delete(path_of(await account.existing()))
    ok(await with_failing_read_back(account, "delete", fault, request), 204)
    await account.holds()


@on(
    (BULLHORN,),
    Fault(truncate_json=True),
    Fault(html=True),
    Fault(status=200),
    Fault(cut_after=50_000, cut_cleanly=True, framing="close"),
)
async def test_an_edit_never_writes_a_damaged_download_over_the_file(account, fault):
    file = await account.existing()
    account.fail_downloads(fault, times=None)
    problem(await edit(account, file), 502, "vendor_error")
    assert account.sim.count("update") == 0
    await account.holds(DATA)
