import re
from datetime import datetime

from tests.conformance.stage import NOT_FOUND, image, shared_loop
from tests.support.client import ok, problem

pytestmark = shared_loop

FIELDS = {
    *("id", "connection", "parent", "kind", "name", "content_type", "size", "description"),
    *(
        "category",
        "external_id",
        "private",
        "status",
        "created_at",
        "renditions",
        "vendor_id",
        "vendor_data",
    ),
}


async def test_an_attachment_has_every_field_and_is_as_listed(place):
    data = image()
    listed = await place.planted("scan.png", data)
    shown = ok(await place.get(listed))
    assert shown == listed
    assert set(shown) == FIELDS
    assert re.fullmatch(r"[A-Za-z0-9._~-]+", shown["id"])
    assert shown["connection"] == place.connection
    assert (shown["kind"], shown["status"]) == ("file", "ready")
    assert shown["renditions"] == place.can.renditions
    assert shown["created_at"] is None or datetime.fromisoformat(shown["created_at"]).tzinfo
    # Where only renditions exist, the vendor tells nothing about the original.
    told = (None, None) if place.can.renditions else ("image/png", len(data))
    assert (shown["content_type"], shown["size"]) == told


async def test_metadata_holds_no_credential_and_no_vendor_url(place):
    text = (await place.get(await place.planted())).text
    assert "http" not in text
    assert [secret for secret in place.simulator.secrets() if secret in text] == []


async def test_an_id_with_another_files_parent_reaches_nothing(place):
    mine = await place.add("mine.png")
    theirs = await place.add("theirs.png", parent=await place.new_parent())
    before = place.stored(theirs["parent"])
    spliced = mine | {"id": mine["id"].rpartition(".")[0] + "." + theirs["id"].rpartition(".")[2]}
    for request in (place.get, place.download, place.delete):
        problem(await request(spliced), *NOT_FOUND)
    assert place.stored(theirs["parent"]) == before
