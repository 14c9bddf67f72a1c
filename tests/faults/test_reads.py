"""Metadata reads from a failing vendor."""

import time
from email.utils import formatdate

from gateway.sandbox import Fault
from tests.faults.accounts import BULLHORN, FOURHSE, SHORT_TIMEOUT, VENDORS, on
from tests.support.client import ok, problem

FAILURES = (
    Fault(status=500),
    Fault(status=503, html=True),
    Fault(html=True),
    Fault(status=200),
    Fault(status=200, body="null"),
    Fault(truncate_json=True),
    Fault(reset=True),
    Fault(cut_after=20),
    Fault(cut_after=20, cut_cleanly=True, framing="chunked"),
    Fault(cut_after=20, cut_cleanly=True, framing="close"),
    Fault(cut_after=20, cut_cleanly=True, framing="close", gzip=True),
    Fault(headers={"Content-Encoding": "gzip"}),
)


async def list_despite(account, fault, times=1):
    file = await account.existing()
    account.sim.inject(fault, on="list", times=times)
    assert ok(await account.list())["items"] == [file]
    return account.calls("list")


async def failing_list(account, fault):
    account.sim.inject(fault, on="list", times=None)
    return await account.list()


@on(VENDORS, *FAILURES)
async def test_a_read_outlasts_a_passing_failure(account, fault):
    assert len(await list_despite(account, fault)) == 2


@on(VENDORS, *FAILURES)
async def test_a_lasting_failure_is_a_502_after_few_calls_and_never_an_empty_list(account, fault):
    assert problem(await failing_list(account, fault), 502, "vendor_error")["retryable"]
    assert 2 <= account.sim.count("list") <= 4


@on(VENDORS, Fault(gzip=True), Fault(gzip=True, framing="chunked"), Fault(framing="close"))
async def test_a_compressed_or_unsized_reply_is_read_at_the_first_try(account, fault):
    assert len(await list_despite(account, fault)) == 1


@on(VENDORS, {}, {"Retry-After": "1"}, {"Retry-After": "soon"})
async def test_a_read_pauses_after_429(account, headers):
    refused, repeated = await list_despite(account, Fault(status=429, headers=headers))
    assert repeated.time - refused.time >= 1


@on(VENDORS, lambda: "600", lambda: formatdate(time.time() + 600, usegmt=True))
async def test_a_long_retry_after_is_passed_on_and_not_waited_for(account, retry_after):
    reply = await failing_list(account, Fault(status=429, headers={"Retry-After": retry_after()}))
    assert problem(reply, 429, "rate_limited")["vendor"]["status"] == 429
    assert 500 < int(reply.headers["retry-after"]) <= 600
    assert account.sim.count("list") == 1


@on(VENDORS)
async def test_a_lasting_429_without_retry_after_is_given_one(account):
    problem(await failing_list(account, Fault(status=429)), 429, "rate_limited")


@on(VENDORS, Fault(hang=True), Fault(stall_after=20), timeout=SHORT_TIMEOUT)
async def test_a_silent_vendor_is_a_504_and_the_next_read_works(account, fault):
    problem(await failing_list(account, fault), 504, "vendor_timeout")
    await account.released()
    account.sim.clear_faults()
    ok(await account.list())


@on((BULLHORN, FOURHSE))
async def test_a_401_brings_one_new_sign_in(account):
    await list_despite(account, Fault(status=401))
    assert account.sim.sign_ins == 2


@on(VENDORS)
async def test_a_lasting_401_is_never_the_callers_401(account):
    problem(await failing_list(account, Fault(status=401)), 502, "vendor_auth_failed")


@on(VENDORS)
async def test_a_vendor_that_refuses_connections_is_a_502(account):
    await account.sim.__aexit__()
    assert "connect" in problem(await account.list(), 502, "vendor_error")["detail"]
