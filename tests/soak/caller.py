"""One app: it works on files of its own, and checks every answer against the ledger."""

import asyncio
import itertools
import re

from gateway.sandbox.samples import sample_png
from tests.soak.contests import Contest
from tests.soak.ledger import File, label_field, mark_of
from tests.soak.report import Breach
from tests.soak.requests import UnexpectedReply
from tests.soak.rig import PARENTS

_WEIGHTS = {
    "upload": 14,
    "copy": 4,
    "replace": 8,
    "relabel": 8,
    "delete": 10,
    "list": 18,
    "show": 12,
    "download": 20,
    "range": 6,
    "describe": 3,
    "race": 1,
    "contest": 1,
}
_ADDING = ("upload", "copy")
_MOST_FILES = 12
_SIZES = (300, 5_000, 40_000, 150_000, 700_000)
_SIZE_WEIGHTS = (30, 30, 25, 12, 3)
_HUGE, _CHANCE_OF_HUGE = 33 << 20, 0.003  # too large to be sent to the vendor twice
_PNG = sample_png(4, 4)  # hh.ru takes only images, which it tells by their first bytes
_NAMED = ("bullhorn", "4hse")
_ONLY_ON = {"replace": _NAMED, "describe": ["bullhorn"], "race": ["bullhorn"]}
_COLLIDING = ("race", "contest")


class Caller:
    def __init__(self, name, chance, rig, requests, ledger, report):
        self._rig = rig
        self._name = name
        self._chance = chance
        self._requests = requests
        self._ledger = ledger
        self._report = report
        self._serials = itertools.count(1)

    async def operate(self):
        operation, file = self._choose()
        try:
            await getattr(self, f"_{operation}")(file)
        except UnexpectedReply as reply:
            self._report.breach(Breach.UNEXPECTED, str(reply))
            self._ledger.write_off(file)
        self._report.operations[operation] += 1

    def _choose(self):
        [operation] = self._chance.choices(list(_WEIGHTS), _WEIGHTS.values())
        own = [file for mark, file in self._ledger.files.items() if mark.startswith(self._name)]
        if operation in _ADDING and len(own) >= _MOST_FILES:
            operation = "delete"
        if operation in _COLLIDING and not self._rig.redis_is_steady:
            operation = "download"
        usable = [file for file in own if file.vendor in _ONLY_ON.get(operation, PARENTS)]
        if operation == "upload" or not usable:
            if self._chance.random() < _CHANCE_OF_HUGE:
                return "upload", self._new_file(_NAMED, _PNG + self._chance.randbytes(_HUGE))
            return "upload", self._new_file(list(PARENTS), self._new_data())
        return operation, self._chance.choice(usable)

    def _new_data(self):
        [size] = self._chance.choices(_SIZES, _SIZE_WEIGHTS)
        return _PNG + self._chance.randbytes(self._chance.randint(size // 2, size))

    def _new_file(self, vendors, data):
        vendor = self._chance.choice(vendors)
        label = f"{self._name}{next(self._serials)}-0.png"
        return File(vendor, self._chance.choice(PARENTS[vendor]), label, data)

    async def _upload(self, file):
        self._report.huge_uploads += len(file.data) > _HUGE
        query = {"parent": file.parent, label_field(file.vendor): file.label}
        if file.vendor == "4hse":
            query["on_conflict"] = "rename"  # or the vendor itself would refuse a duplicate
        path = f"/v1/connections/{file.vendor}/attachments"
        await self._create(file, path, params=query, data=file.data)

    async def _copy(self, source):
        file = self._new_file(_NAMED, source.data)
        target = {"connection": file.vendor, "parent": file.parent, "name": file.label}
        await self._create(file, f"{source.path}/copy", json=target | {"on_conflict": "rename"})

    async def _create(self, file, path, **options):
        answer = await self._requests.send("POST", path, [201], key=file.label, **options)
        await self._record(file, answer.json() if answer.status == 201 else None)

    async def _replace(self, file):
        file.data = self._new_data()
        answer = await self._requests.send("PUT", f"{file.path}/content", [200], data=file.data)
        await self._record(file, answer.json())

    async def _relabel(self, file):
        file.label = f"{mark_of(file.label)}-{next(self._serials)}.png"
        changes = {label_field(file.vendor): file.label}
        if file.vendor == "4hse":
            changes["parent"] = file.parent = self._chance.choice(PARENTS["4hse"])
        answer = await self._change("PATCH", file, 200, json=changes)
        await self._record(file, answer.json() if answer.status == 200 else None)

    async def _describe(self, file):
        text = f"note {next(self._serials)}"
        answer = await self._requests.send("PATCH", file.path, [200], json={"description": text})
        held = self._rig.vendors["bullhorn"].files(file.parent)
        if (file.label, text) not in [(each.name, each.fields["description"]) for each in held]:
            self._report.breach(Breach.LOST, f"bullhorn: the description of {file.label}")
        await self._record(file, answer.json())

    async def _race(self, file):
        """Each of the two sends back what it has read of the other's part."""
        file.label, file.data = f"{mark_of(file.label)}-{next(self._serials)}.png", self._new_data()
        self._rig.contests += 1
        try:
            await asyncio.gather(
                self._requests.send("PATCH", file.path, [200], json={"name": file.label}),
                self._requests.send("PUT", f"{file.path}/content", [200], data=file.data),
            )
        finally:
            self._rig.contests -= 1
        self._ledger.verify(file)

    async def _contest(self, _):
        name = f"contest-{self._name}{next(self._serials)}"
        kind = self._chance.choice(["fail", "rename", "delete"])
        await Contest(name, self._rig, self._requests, self._report).run(kind)

    async def _delete(self, file):
        if self._ledger.verify(file):
            await self._change("DELETE", file, 204)
            self._ledger.deleted(file)

    async def _change(self, method, file, status, **options):
        answer = await self._requests.send(method, file.path, [status, 404], **options)
        if answer.status == 404 and not answer.in_doubt:
            raise UnexpectedReply(f"{method} {file.path}: 404")
        return answer

    async def _record(self, file, attachment):
        """Record a write. Without its result, look whether it happened, as the API advises."""
        file.acknowledged = attachment is not None
        attachment = attachment or await self._find(file, {"Cache-Control": "no-cache"})
        if attachment is not None:
            file.id = attachment["id"]
            if file.vendor == "4hse" and _unnumbered(attachment["name"]) == file.label:
                file.label = attachment["name"]  # a killed attempt still held the plain name
            self._ledger.stored(file)
            if self._ledger.verify(file) and file.acknowledged:
                self._check_metadata(file, attachment, Breach.UNEXPECTED)

    async def _find(self, file, headers=None):
        path = f"/v1/connections/{file.vendor}/attachments"
        query = {"parent": file.parent, "limit": 500}
        page = await self._requests.send("GET", path, [200], params=query, headers=headers)
        field = label_field(file.vendor)
        items = page.json()["items"]
        return next((i for i in items if file.label in (i[field], _unnumbered(i[field]))), None)

    async def _list(self, file):
        listed = await self._find(file)
        if file.acknowledged:
            self._check_metadata(file, listed or {}, Breach.STALE)

    async def _show(self, file):
        answer = await self._requests.send("GET", file.path, [200])
        if file.acknowledged:
            self._check_metadata(file, answer.json(), Breach.STALE)

    def _check_metadata(self, file, attachment, breach):
        expected = (file.id, file.label, None if file.vendor == "hh" else len(file.data))
        found = tuple(attachment.get(field) for field in ("id", label_field(file.vendor), "size"))
        if found != expected:
            self._report.breach(breach, f"{file.vendor}: expected {expected}, read {found}")

    async def _download(self, file):
        await self._check_content(file, 200, {}, file.data)

    async def _range(self, file):
        first, end = sorted(self._chance.sample(range(len(file.data) + 1), 2))
        headers = {"Range": f"bytes={first}-{end - 1}"}
        await self._check_content(file, 206, headers, file.data[first:end])

    async def _check_content(self, file, status, headers, expected):
        answer = await self._requests.send("GET", f"{file.path}/content", [status], headers=headers)
        if answer.body != expected:
            sizes = f"{len(answer.body)} bytes differ from the {len(expected)} written"
            self._report.breach(Breach.CORRUPT, f"{file.vendor}: {file.label}: {sizes}")


def _unnumbered(label):
    return re.sub(r" \(\d+\)", "", label or "")
