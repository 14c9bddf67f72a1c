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


async def test_an_attachment_has_every_field_and_is_as_listed(scratch):
    data = image()
    listed = await scratch.planted("scan.png", data)
    shown = ok(await scratch.get(listed))
    assert shown == listed
    assert set(shown) == FIELDS
    assert re.fullmatch(r"[A-Za-z0-9._~-]+", shown["id"])
    assert shown["connection"] == scratch.connection
    assert (shown["kind"], shown["status"]) == ("file", "ready")
    assert shown["renditions"] == scratch.can.renditions
    assert shown["created_at"] is None or datetime.fromisoformat(shown["created_at"]).tzinfo
    # Where only renditions exist, the vendor tells nothing about the original.
    expected = (None, None) if scratch.can.renditions else ("image/png", len(data))
    assert (shown["content_type"], shown["size"]) == expected


async def test_metadata_holds_no_credential_and_no_vendor_url(scratch):
    text = (await scratch.get(await scratch.planted())).text
    assert "http" not in text
    assert [secret for secret in scratch.simulator.secrets() if secret in text] == []


async def test_an_id_with_another_files_parent_reaches_nothing(scratch):
    mine = await scratch.add("mine.png")
    theirs = await scratch.add("theirs.png", parent=await scratch.new_parent())
    before = scratch.stored(theirs["parent"])
    spliced = mine | {"id": mine["id"].rpartition(".")[0] + "." + theirs["id"].rpartition(".")[2]}
    for request in (scratch.get, scratch.download, scratch.delete):
        problem(await request(spliced), *NOT_FOUND)
    assert scratch.stored(theirs["parent"]) == before
