"""Photos and portfolio images: their cycle, processing and renditions."""

import asyncio

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.adapters.support import (
    COMMON_SWITCHES,
    assert_can_be_deleted,
    assert_downloads_as,
    assert_out_of_reach,
    case_id,
    forged,
    patch,
    set_switches,
)
from tests.support.client import ok, path_of, problem
from tests.support.waiting import eventually

PNG = sample_png(16, 16, 7)
FOREVER = 3600


@pytest.mark.parametrize(
    "switches",
    [
        {},
        *COMMON_SWITCHES,
        {"page_size": 1, "newest_first": True, "blank_description": "null"},
        {"page_size": None, "blank_description": "absent"},
    ],
    ids=case_id,
)
async def test_the_cycle_is_the_same_whatever_hh_does(sim, api, switches):
    set_switches(sim, **switches)
    for kind in ("photo", "portfolio"):
        before = await api.items("c", kind)
        added = await api.add("c", f"/{kind.upper()}/", "me.png", PNG, wait=30)
        assert added == added | {
            "parent": kind,
            "name": f"{kind}-{sim.files(kind)[-1].vendor_id}",
            "status": "ready",
            "renditions": ["medium", "small"],
            **dict.fromkeys(("size", "content_type", "created_at", "description")),
        }
        assert await api.items("c", kind, limit=1) == [*before, added]
        assert ok(await api.get(path_of(added))) == added
        await assert_downloads_as(api, added, PNG)
        await assert_can_be_deleted(api, added)
        assert await api.items("c", kind) == before


async def test_a_portfolio_description_is_set_changed_and_cleared(sim, api):
    added = await api.add("c", "portfolio", None, PNG, description="Эскиз\r\n--x")
    assert added["description"] == sim.files("portfolio")[-1].description == "Эскиз\r\n--x"
    for text in ("a & b", None):
        assert ok(await patch(api, added, description=text))["description"] == text
        assert sim.files("portfolio")[-1].description == text


async def test_a_description_that_hh_will_not_clear_is_not_reported_cleared(sim, api):
    set_switches(sim, empty_description_clears=False)
    [item] = await api.items("c", "portfolio")
    problem(await patch(api, item, description=None), 422, "vendor_rejected")


@pytest.mark.parametrize("status", [204, 400, 404])
async def test_a_photo_takes_no_description_whatever_hh_would_answer(sim, api, status):
    set_switches(sim, edit_photo_status=status)
    item = forged("photo", sim.files("photo")[0].vendor_id)
    problem(await patch(api, item, description="x"), 422, "unsupported_operation")
    problem(
        await api.upload("c", "photo", None, PNG, description="x"), 422, "unsupported_operation"
    )
    assert sim.count() == 0


async def test_an_id_of_the_other_kind_is_not_found(sim, api):
    photo = forged("portfolio", sim.files("photo")[0].vendor_id)
    await assert_out_of_reach(api, photo, {"description": "x"})
    assert sim.count("update", "delete", "image") == 0


async def test_an_image_in_processing_has_no_content_until_it_is_ready(sim, connect):
    api = await connect({"cache": {"ttl": 600}})
    set_switches(sim, processing_delay=FOREVER)
    added = await api.add("c", "photo", None, PNG, wait=0.05)
    assert (added["status"], added["renditions"]) == ("processing", [])
    assert (await api.items("c", "photo"))[-1]["status"] == "processing"
    assert problem(await api.get(path_of(added, "/content")), 409, "not_ready")["retryable"]

    set_switches(sim, processing_delay=0)
    assert await api.content(added) == PNG

    async def listed_as_ready():
        return (await api.items("c", "photo"))[-1]["status"] == "ready"

    await eventually(listed_as_ready)


async def test_wait_holds_the_reply_until_processing_ends(sim, api):
    set_switches(sim, processing_delay=FOREVER)
    upload = asyncio.create_task(api.add("c", "photo", None, PNG, wait=50))
    await eventually(lambda: sim.count("list") >= 2)
    assert not upload.done()
    set_switches(sim, processing_delay=0)
    assert (await upload)["status"] == "ready"


async def test_a_failed_image_is_reported_and_can_be_deleted(sim, api):
    set_switches(sim, processing_fails=True)
    added = await api.add("c", "photo", None, PNG, wait=30)
    assert added["status"] == "failed"
    assert not problem(await api.get(path_of(added, "/content")), 409, "not_ready")["retryable"]
    await assert_can_be_deleted(api, added)


async def test_renditions_differ_and_their_urls_stay_inside(sim, api):
    reply = await api.page("c", "photo")
    assert sim.listener_url("image") not in reply.text
    [item] = ok(reply)["items"]
    medium = await api.content(item, rendition="medium")
    assert await api.content(item) == medium != await api.content(item, rendition="small")


@pytest.mark.parametrize("refusal", [None, 403], ids=["404", "403"])
async def test_an_expired_image_url_is_replaced(sim, connect, refusal):
    api = await connect({"cache": {"ttl": 600}})
    [item] = await api.items("c", "photo")
    data = await api.content(item)
    sim.expire_image_urls()
    if refusal:
        sim.inject(Fault(status=refusal), on="image")
    sim.calls.clear()
    assert await api.content(item) == data
    assert [call.operation for call in sim.calls] == ["image", "list", "image"]


async def test_image_urls_that_never_work_are_the_vendors_fault(sim, api):
    set_switches(sim, image_url_lifetime=-60)
    [item] = await api.items("c", "photo")
    problem(await api.get(path_of(item, "/content")), 502, "vendor_error")
    assert sim.count("image") == 2


async def test_an_image_on_another_host_needs_allowed_hosts(sim, api, connect):
    set_switches(sim, advertised_host="localhost")
    [item] = await api.items("c", "photo")
    reply = await api.get(path_of(item, "/content"))
    assert "allowed_hosts" in problem(reply, 502, "vendor_error")["detail"]
    allowing = await connect(allowed_hosts=["localhost"])
    assert await allowing.content(item) == sim.files("photo")[0].read()


async def test_the_oldest_of_thousands_of_images_downloads(sim, api):
    set_switches(sim, page_size=None)
    [oldest] = await api.items("c", "photo")
    for _ in range(2100):
        sim.add_file("photo", "a.png", b"", "image/png", state="failed")
    assert await api.content(oldest) == sim.files("photo")[0].read()


async def test_a_400_from_the_rate_limiter_is_retried(sim, api):
    limited = {"errors": [{"type": "bad_request"}]}
    sim.inject(Fault(status=400, body=limited), on="list")
    assert len(await api.items("c", "photo")) == 1


async def test_an_id_need_not_be_digits(sim, api):
    set_switches(sim, id_prefix="img:v1.a+b?=")
    added = await api.add("c", "portfolio", None, PNG, wait=30)
    ok(await patch(api, added, description="new"))
    assert sim.files("portfolio")[-1].description == "new"
    assert await api.content(added) == PNG
    await assert_can_be_deleted(api, added)
