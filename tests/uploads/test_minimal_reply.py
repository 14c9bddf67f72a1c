"""`Prefer: return=minimal`."""

import pytest

from gateway.sandbox.samples import sample_png
from tests.events.support import reader_at_end
from tests.support.client import ok
from tests.support.steps import PARENTS, upload

MINIMAL = {"Prefer": "return=minimal"}


@pytest.mark.parametrize("vendor", PARENTS)
async def test_a_minimal_upload_costs_one_call_and_gives_the_id(start, vendors, vendor):
    api = await start(vendor, events={})
    await api.add(vendor, PARENTS[vendor], "first.png", sample_png())  # signs in
    ok(await api.get(f"/v1/connections/{vendor}/limits", params={"parent": PARENTS[vendor]}))
    feed, headers = await reader_at_end(api, vendor), MINIMAL | {"Idempotency-Key": "k"}
    vendors[vendor].calls.clear()
    first, again = [
        await api.upload(vendor, PARENTS[vendor], "a.png", sample_png(), headers) for _ in "12"
    ]
    assert vendors[vendor].count() == 1
    file = ok(await api.get(first.headers["location"]))
    assert ok(first, 201) == ok(again, 201) == {"id": file["id"]}
    assert first.headers["preference-applied"] == "return=minimal"
    assert file["id"] in [item["id"] for item in await api.items(vendor, PARENTS[vendor])]
    created = [each["data"] for each in await feed.rest() if each["type"] == "attachment.created"]
    assert [each["attachment_id"] for each in created] == [file["id"]]


async def test_the_header_is_read_as_a_list_of_preferences(api):
    for value, applied in {
        'respond-async, RETURN = "minimal"; x=1': True,
        "return=representation, return=minimal": False,
        "return=minimalist": False,
        "wait=10": False,
    }.items():
        reply = await api.upload("bullhorn", PARENTS["bullhorn"], "a.txt", b"a", {"Prefer": value})
        assert (
            (list(ok(reply, 201)) == ["id"]) == applied == ("preference-applied" in reply.headers)
        )


async def test_a_repeat_may_prefer_otherwise(api):
    headers = MINIMAL | {"Idempotency-Key": "k"}
    first = await api.add("bullhorn", PARENTS["bullhorn"], "new.pdf", b"%PDF new", headers)
    again = ok(await upload(api, key="k"), 201)
    assert (again["id"], again["name"], again["size"]) == (first["id"], "new.pdf", 8)
