"""After an erasure, a search of all that is stored finds nothing of the parent's files."""

import pytest

from gateway.sandbox import Fault
from gateway.sandbox.samples import sample_png
from tests.erasure.support import NEIGHBOURS, PARENTS, SIGNING_KEY, erase, find_traces, results
from tests.events.support import Reader, first_polls, polls, reader_at_end
from tests.support.client import ok, path_of, problem
from tests.uploads import support as tus

SECRET = "Quillfeather"
DATA = sample_png() + SECRET.encode()


def keyed(key):
    return {"Idempotency-Key": key}


class Person:
    """Leaves a trace of one parent's files in every place where the gateway keeps any."""

    def __init__(self, api, vendor, parent, word, data):
        self.api, self.vendor, self.parent, self.word, self.data = api, vendor, parent, word, data
        self.fields = {"description": f"About {word}"} if parent in PARENTS.values() else {}
        if vendor == "bullhorn":
            self.fields["external_id"] = word
        elif vendor == "4hse":
            self.fields = {}

    def upload(self, label):
        name, headers = f"{self.word}-{label}.png", keyed(self.word + label)
        return self.api.upload(self.vendor, self.parent, name, self.data, headers, **self.fields)

    def create_tus(self, label):
        values = {"parent": self.parent, "filename": f"{self.word}-{label}.png"}
        return tus.create(
            self.api, len(self.data), self.vendor, headers=keyed(self.word + label), **values
        )

    def send_to(self, url):
        return tus.send(self.api, url, self.data, f"{self.word}-url.png")

    async def leave_traces(self, simulator):
        api, vendor = self.api, self.vendor
        self.file = ok(await self.upload("kept"), 201)
        self.deleted = ok(await self.upload("deleted"), 201)
        ok(await api.delete(path_of(self.deleted)), 204)
        simulator.inject(Fault(reset=True, when="after_applying"), on="upload")
        problem(await self.upload("lost"), 502, "outcome_unknown")
        self.used_url, self.unused_url = [
            await tus.make_url(api, vendor, parent=self.parent) for _ in "12"
        ]
        ok(await self.send_to(self.used_url), 201)
        self.finished, self.unfinished = [
            (await self.create_tus(each)).headers["location"] for each in ("tus", "half")
        ]
        tus.finished(await tus.patch(api, self.finished, 0, self.data), self.data)
        ok(await tus.patch(api, self.unfinished, 0, self.data[:-1]), 204)
        self.listed = await api.items(vendor, self.parent, limit=1, sort="name")
        await api.items(vendor, [self.parent, NEIGHBOURS[vendor]])
        ok(await api.get(path_of(self.file)))
        ok(await api.get(f"/v1/connections/{vendor}/limits", params={"parent": self.parent}))
        self.shared = ok(await api.post(path_of(self.file, "/share"), json={}))["url"]


@pytest.mark.parametrize("vendor", PARENTS)
async def test_nothing_is_left_and_other_parents_lose_nothing(
    start_one, vendors, vendor, store, tmp_path, request
):
    simulator, parent = vendors[vendor], PARENTS[vendor]
    redis_server = request.getfixturevalue("redis_server") if store else None
    for each in (parent, NEIGHBOURS[vendor]):
        simulator.add_parent(each)
        for file in simulator.files(each):
            simulator.remove_file(file)
    if vendor == "bullhorn":
        simulator.add_parent(parent, lastName=SECRET)
    watch = {"watch": [parent, NEIGHBOURS[vendor]], "watch_interval": 0.3}
    settings = {"events": {}, "signing_key": SIGNING_KEY, "upload_dir": str(tmp_path / "uploads")}
    api = await start_one(vendor, watch, **settings, **store)
    await first_polls(api, 2)
    from_the_start = await reader_at_end(api, vendor)
    anna = Person(api, vendor, parent, SECRET, DATA)
    other = Person(api, vendor, NEIGHBOURS[vendor], "Neighbour", sample_png())
    for person in (anna, other):
        await person.leave_traces(simulator)
    await polls(api, count=4)
    midway = Reader(api, vendor, from_the_start.cursor)
    await midway.page(limit=1)  # its cursor is at an event of the erased parent
    events_before = await Reader(api, vendor, from_the_start.cursor).rest()
    at_the_end = await reader_at_end(api, vendor)
    found = find_traces(SECRET.encode(), tmp_path, simulator, redis_server)
    assert {name.split("/")[0] for name in found} >= {"uploads", "the vendor's records"}
    assert any("feed" in name for name in found)

    receipt = await erase(api, vendor)

    assert receipt["complete"], receipt
    live = {item["id"] for item in anna.listed}
    expected = dict.fromkeys(live, "deleted")
    if vendor == "bullhorn":
        expected = dict.fromkeys([*live, anna.deleted["id"]], "overwritten")
    assert (results(receipt), len(live)) == (expected, 4)
    assert find_traces(SECRET.encode(), tmp_path, simulator, redis_server) == []

    deletes = await at_the_end.rest()
    assert sorted((e["type"], e["data"]["attachment_id"]) for e in deletes) == [
        ("attachment.deleted", each) for each in sorted(live)
    ]
    events = await from_the_start.rest()
    assert await midway.rest() == events[1:]
    assert [event["id"] for event in events] == [event["id"] for event in events_before + deletes]
    for before, after in zip(events_before, events, strict=False):
        assert after == before or before["data"]["parent"] == parent
    assert SECRET not in repr(events)

    for label in ("kept", "deleted", "lost"):
        problem(await anna.upload(label), 410, "erased")
    problem(await anna.create_tus("tus"), 410, "erased")
    problem(await tus.patch(api, anna.unfinished, len(DATA) - 1, DATA[-1:]), 410, "erased")
    for reply in (
        await anna.send_to(anna.used_url),
        await anna.send_to(anna.unused_url),
        await api.get(anna.shared),
    ):
        problem(reply, 403, "forbidden")
    assert simulator.files(parent) == await api.items(vendor, parent) == []

    assert await api.items(vendor, other.parent, sort="name") == other.listed
    assert ok(await other.upload("kept"), 201) == other.file
    ok(await other.send_to(other.used_url), 201)
    assert (await api.get(other.shared)).status_code == 200
    tus.finished(await tus.resume(api, other.unfinished, other.data), other.data)

    # The parent can be used again, and a repeat finds nothing to tell apps.
    await at_the_end.rest()
    assert (await erase(api, vendor))["complete"]
    await polls(api, count=2)
    assert [e for e in await at_the_end.rest() if e["data"]["parent"] == parent] == []
    ok(await anna.send_to(await tus.make_url(api, vendor, parent=parent)), 201)
