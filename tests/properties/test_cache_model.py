"""Random reads and writes on two replicas, held against a model of the vendor.

Each writer has files of its own in shared parents, so that its reads race with the others' writes
and still have one right answer.
"""

import asyncio
import itertools
import random

import pytest

from tests.support.client import ok, path_of, problem

PARENTS = {
    "bullhorn": ["Candidate/1", "Candidate/12"],
    "4hse": ["/projects/model/a/", "/projects/model/ab/"],
}
STEPS = 50


class Writer:
    def __init__(self, mark, vendor, replicas, chance):
        self.model = {}  # by id: the parent, the name and the size
        self._gone = set()
        self._mark, self._vendor, self._replicas, self._chance = mark, vendor, replicas, chance
        self._serials = itertools.count(10)

    async def run(self):
        reads = [self.list_one, self.list_both, self.show, self.show_gone]
        steps = [self.upload, self.replace, self.rename, self.delete, *reads * 2]
        for _ in range(STEPS):
            step = self._chance.choice(steps) if len(self.model) > 1 else self.upload
            await step(self._chance.choice(self._replicas))

    async def upload(self, api):
        parent, name, data = self._parent(), self._name(), self._data()
        file = await api.add(self._vendor, parent, name, data)
        self.model[file["id"]] = (parent, name, len(data))

    async def replace(self, api):
        known, data = self._known(), self._data()
        ok(await api.put(self._path(known, "/content"), content=data))
        self.model[known] = (*self.model[known][:2], len(data))

    async def rename(self, api):
        known, name = self._known(), self._name()
        parent, _, size = self.model.pop(known)
        changes = {"name": name} | ({"parent": self._parent()} if self._vendor == "4hse" else {})
        file = ok(await api.patch(self._path(known), json=changes))
        self.model[file["id"]] = (changes.get("parent", parent), name, size)
        self._gone |= {known} - {file["id"]}

    async def delete(self, api):
        known = self._known()
        ok(await api.delete(self._path(known)), 204)
        del self.model[known]
        self._gone.add(known)

    async def list_one(self, api):
        await self._list(api, [self._parent()])

    async def list_both(self, api):
        await self._list(api, PARENTS[self._vendor])

    async def show(self, api):
        known = self._known()
        assert _facts(ok(await api.get(self._path(known)))) == self.model[known]

    async def show_gone(self, api):
        if self._gone:
            gone = self._chance.choice(sorted(self._gone))
            problem(await api.get(self._path(gone)), 404, "not_found")

    async def _list(self, api, parents):
        # Only a writer's own files are sure to stay put between its pages.
        query = self._chance.choice([{"limit": 500}, {"limit": 2, "q": self._mark}])
        items = await api.items(self._vendor, parents, **query)
        own = [(item["id"], _facts(item)) for item in items if self._mark in item["name"]]
        assert sorted(own) == sorted(each for each in self.model.items() if each[1][0] in parents)

    def _known(self):
        return self._chance.choice(sorted(self.model))

    def _parent(self):
        return self._chance.choice(PARENTS[self._vendor])

    def _name(self):
        return f"{self._mark}{next(self._serials)}.pdf"

    def _data(self):
        return b"%PDF" + bytes(next(self._serials))

    def _path(self, attachment_id, tail=""):
        return path_of({"connection": self._vendor, "id": attachment_id}, tail)


def _facts(item):
    return item["parent"], item["name"], item["size"]


@pytest.mark.parametrize(
    ("vendor", "lag", "seed"), [("bullhorn", 0, 1), ("4hse", 0, 2), ("4hse", 0.3, 3)]
)
async def test_every_read_shows_every_acknowledged_write(start_pair, vendors, vendor, lag, seed):
    simulator = vendors[vendor]
    for parent in PARENTS[vendor]:
        simulator.add_parent(parent)
    if lag:
        simulator.switches.index_lag = lag
    replicas = await start_pair(vendor, cache={"ttl": 3600})
    writers = [Writer(mark, vendor, replicas, random.Random(f"{seed}{mark}")) for mark in "wxyz"]
    await asyncio.gather(*(writer.run() for writer in writers))
    files = [file for parent in PARENTS[vendor] for file in simulator.files(parent)]
    modelled = [facts for writer in writers for facts in writer.model.values()]
    assert sorted((file.parent, file.name, file.size) for file in files) == sorted(modelled)
    assert sum([await api.metric("cache_results_total", result="hit") for api in replicas]) > 0
