"""The docs' way to fill an index and then follow the feed."""

from tests.events.support import CANDIDATE, looks, reader_at_end, watching
from tests.support.client import ok, path_of


async def test_an_index_filled_while_files_change_ends_up_right(start_one, bullhorn, store):
    for number in range(6):
        bullhorn.add_file(f"Candidate/{number + 1}", "cv.txt", b"x")
    api = await start_one("bullhorn", watching("Candidate/*", interval=0.2), events={}, **store)
    await looks(api, count=1)
    ok(await api.page("bullhorn", "Candidate/*", limit=3))  # another app's, now perhaps cached

    reader = await reader_at_end(api, "bullhorn")
    index, query = {}, {}
    while True:
        page = ok(await api.page("bullhorn", "Candidate/*", limit=3, **query))
        index |= {item["id"]: item for item in page["items"]}
        if page["next_cursor"] is None:
            break
        query = {"cursor": page["next_cursor"]}
        ok(await api.delete(path_of(page["items"][0])), 204)
        ok(await api.patch(path_of(page["items"][1]), json={"description": "changed"}))
        bullhorn.add_file("Candidate/50", "meanwhile.txt", b"x")
    bullhorn.add_file("Candidate/51", "theirs.txt", b"x")
    await api.add("bullhorn", CANDIDATE, "ours.txt", b"x")
    await looks(api)
    for data in (event["data"] for event in await reader.rest()):
        index.pop(data["previous_id"] or data["attachment_id"], None)
        if data["attachment"]:
            index[data["attachment_id"]] = data["attachment"]

    assert {item["vendor_id"]: item["description"] for item in index.values()} == {
        file.vendor_id: file.fields.get("description") or None
        for file in bullhorn.files()
        if file.parent.startswith("Candidate/")
    }
