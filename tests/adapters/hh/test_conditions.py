"""Upload conditions: read live, checked before any bytes go, and enforced by hh.ru without them."""

import pytest

from gateway.sandbox.samples import sample_png
from tests.adapters.support import case_id, limits, patch, set_switches
from tests.support.client import ok, problem

PNG = sample_png(16, 16, 7)
JPEG = b"\xff\xd8\xff\xe0\x00\x10JFIF\x00" + bytes(20)
TIGHT = {
    "max_size": len(PNG),
    "mime_types": ("image/png",),
    "max_description_length": 5,
    "quota": 2,
}
ROUTES = [{}, {"kind_conditions": False, "legacy_conditions": True}]


async def assert_only_a_fitting_upload_is_stored(sim, api, too_long):
    async def upload(data, **query):
        return await api.upload("c", "portfolio", None, data, **query)

    problem(await upload(PNG + b"\0"), 413, "too_large")
    problem(await upload(JPEG), 415, "unsupported_media_type")
    problem(await upload(PNG, description="шесть!"), *too_long)
    added = ok(await upload(PNG, description="пять!"), 201)
    problem(await patch(api, added, description="шесть!"), *too_long)
    problem(await upload(PNG), 409, "quota_exceeded")
    assert [file.description for file in sim.files("portfolio")[1:]] == ["пять!"]


@pytest.mark.parametrize("routes", ROUTES, ids=case_id)
async def test_live_conditions_are_shown_and_checked_first(sim, api, routes):
    set_switches(sim, **TIGHT, **routes)
    found = ok(await limits(api, "portfolio"))
    assert found == found | {
        "max_size": len(PNG),
        "content_types": ["image/png"],
        "max_description_length": 5,
        "quota": {"max": 2, "used": 1},
    }
    await assert_only_a_fitting_upload_is_stored(sim, api, (400, "invalid_request"))
    assert sim.count("upload", "update") == 1


@pytest.mark.parametrize("legacy_errors", [False, True])
async def test_without_conditions_hhs_own_refusals_are_translated(sim, api, legacy_errors):
    set_switches(sim, **TIGHT, kind_conditions=False, legacy_errors=legacy_errors)
    assert ok(await limits(api, "portfolio"))["quota"] is None
    await assert_only_a_fitting_upload_is_stored(sim, api, (422, "vendor_rejected"))


async def test_a_length_counted_in_bytes_is_left_to_hh(sim, api):
    set_switches(sim, max_description_length=5, description_counts_bytes=True)
    reply = await api.upload("c", "portfolio", None, PNG, description="пять!")
    assert "description" in problem(reply, 422, "vendor_rejected")["vendor"]["message"]


async def test_a_cached_full_quota_does_not_refuse_once_there_is_room(sim, connect):
    set_switches(sim, quota=1)
    api = await connect({"cache": {"ttl": 600}})
    assert ok(await limits(api, "photo"))["quota"] == {"max": 1, "used": 1}
    sim.remove_file(sim.files("photo")[0])
    await api.add("c", "photo", None, PNG)
    assert [file.read() for file in sim.files("photo")] == [PNG]


async def test_photoshop_files_go_under_hhs_own_name_for_them(sim, api):
    psd = b"8BPS\x00\x01" + bytes(40)
    await api.add("c", "portfolio", None, psd, {"Content-Type": "image/vnd.adobe.photoshop"})
    assert sim.files("portfolio")[-1].name == "image.psd"
