"""Replies that are not the API's, records that are not as documented, and accounts in trouble."""

import asyncio

import pytest

from gateway.sandbox import Fault
from tests.adapters.support import link, names, set_switches
from tests.support.client import ok, path_of, problem
from tests.support.waiting import eventually

FILTER = Fault(status=403, html=True, headers={"Server": "ddos-guard"})


@pytest.mark.parametrize("operation", ["list", "token", "image"])
async def test_a_refusal_by_the_ddos_filter_may_be_repeated(sim, api, operation):
    path = path_of((await api.items("c", "photo"))[0], "/content")
    sim.expire_tokens()
    sim.inject(FILTER, on=operation, times=None)
    assert problem(await api.get(path), 403, "vendor_forbidden")["retryable"]
    sim.clear_faults()
    assert (await api.get(path)).status_code == 200


@pytest.mark.parametrize("trouble", ["account is locked", "password invalidated"])
async def test_trouble_with_the_account_is_not_a_spent_token(sim, api, connect, trouble):
    set_switches(sim, account_trouble=trouble)
    sim.expire_tokens()
    detail = problem(await api.page("c", "photo"), 502, "vendor_auth_failed")["detail"]
    assert "not used up" in detail
    set_switches(sim, account_trouble=None)
    ok(await (await connect()).page("c", "photo"))


async def test_an_odd_record_does_not_spoil_the_list(sim, api):
    body = rb'{"items": [{"id": "1", "description": "\ud83d", "small": 5}, null, {"id": 2}]}'
    sim.inject(Fault(status=200, body=body), on="list")
    items = await api.items("c", "portfolio")
    assert [(item["vendor_id"], item["description"]) for item in items] == [
        ("1", "\ufffd"),
        ("2", None),
    ]


@pytest.mark.parametrize(
    "body",
    [{"errors": [{"type": "unknown"}]}, {"id": "r", "portfolio": [{"id": "1"}, {"small": "x"}]}],
    ids=["an error", "an image without an id"],
)
async def test_a_resume_that_was_not_read_whole_is_not_written(sim, api, body):
    image = (await api.items("c", "portfolio"))[0]
    sim.inject(Fault(status=200, body=body), on="resume", times=None)
    problem(await link(api, image, "r"), 502, "vendor_error")
    assert not [call for call in sim.calls if call.method == "PUT"]


async def test_both_kinds_are_listed_side_by_side(sim, api):
    expected = await names(api, "photo") + await names(api, "portfolio")
    release = asyncio.Event()
    held = sim.inject(Fault(hold=release), on="list", times=None)
    listing = asyncio.ensure_future(names(api, ["photo", "portfolio"]))
    await eventually(lambda: held.hits == 2)
    release.set()
    assert await listing == expected
