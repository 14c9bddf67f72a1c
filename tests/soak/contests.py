"""Writes that are meant to collide, each set in a 4hse folder of its own."""

import asyncio

from adapters.ids import Ref
from tests.soak.report import Breach
from tests.soak.rig import PROJECT

_ATTACHMENTS = "/v1/connections/4hse/attachments"
_RIVALS = 4


class Contest:
    def __init__(self, name, rig, requests, report):
        self._name = name
        self._folder = f"{PROJECT}{name}/"
        self._path = f"{_ATTACHMENTS}/{Ref(PROJECT, f'{name}/').id}"
        self._rig = rig
        self._requests = requests
        self._report = report

    async def run(self, kind):
        self._rig.contests += 1
        try:
            made = {"parent": PROJECT, "name": self._name}
            await self._requests.send("POST", "/v1/connections/4hse/folders", [201, 409], json=made)
            if kind == "delete":
                deleting = self._requests.send("DELETE", self._path, [204, 404, 409])
                _, *answers = await asyncio.gather(deleting, self._upload(0, "rename"))
            else:
                answers = await asyncio.gather(*(self._upload(n, kind) for n in range(_RIVALS)))
            self._judge(answers)
            await self._requests.send("DELETE", f"{self._path}?recursive=true", [204, 404])
        finally:
            self._rig.contests -= 1

    def _upload(self, number, on_conflict):
        query = {"parent": self._folder, "name": "same.pdf", "on_conflict": on_conflict}
        options = {"key": f"{self._name} {number}", "params": query, "data": _content(number)}
        return self._requests.send("POST", _ATTACHMENTS, [201, 409], **options)

    def _judge(self, answers):
        held = {file.name: file.read() for file in self._rig.vendors["4hse"].files(self._folder)}
        for number, answer in enumerate(answers):
            if answer.status == 201 and held.get(answer.json()["name"]) != _content(number):
                self._report.breach(Breach.LOST, f"{self._folder}: upload {number} is gone")
        if len(set(held.values())) < len(held):
            self._report.breach(Breach.DUPLICATE, f"{self._folder}: {held}")


def _content(number):
    return b"%%PDF rival %d" % number
