"""Runs one test body against every vendor and every case at once, behind one gateway.

Most of these tests wait for a retry or a timeout. Side by side, they wait only once.
"""

import asyncio
import random
from contextlib import AsyncExitStack
from dataclasses import dataclass
from functools import cache

import httpx

from gateway.sandbox import SIMULATORS
from tests.support.client import ok, path_of
from tests.support.gateways import gateway_in_process, settings_for
from tests.support.waiting import eventually

MIB = 1 << 20
NAME = "scan.png"
# A `timeout` that tests can wait out, and that a busy machine does not trip.
SHORT_TIMEOUT = 2


@cache
def image(size=100_000, seed=0):
    """Bytes that every vendor takes, and in which no shifted part looks like another."""
    signature = b"\x89PNG\r\n\x1a\n"
    return signature + random.Random(seed).randbytes(size - len(signature))


DATA, OTHER_DATA = image(), image(seed=1)


@dataclass(frozen=True)
class Mode:
    """A vendor with one way of moving bytes, and its simulator's names for the operations."""

    name: str
    vendor: str
    parent: str
    settings: dict
    download: str = "download"
    get: str = "get"
    replace: str | None = None


BULLHORN = Mode("bullhorn", "bullhorn", "Candidate/1", {}, replace="update")
BASE64 = Mode("base64", "bullhorn", "Candidate/1", {"transfer": "base64"}, replace="update")
HH = Mode("hh", "hh", "portfolio", {}, download="image", get="list")
FOURHSE = Mode("4hse", "4hse", "/projects/p/", {}, replace="upload")
ALL = (BULLHORN, BASE64, HH, FOURHSE)
RAW = (BULLHORN, HH, FOURHSE)
VENDORS = RAW  # for what the way of moving bytes has no part in
REPLACING = (BULLHORN, BASE64, FOURHSE)


class Account:
    """A simulator of its own, and the gateway's connection to it."""

    def __init__(self, mode, name, sim):
        self.mode, self.name, self.sim = mode, name, sim
        self.api = None
        sim.add_parent(mode.parent)
        sim.switches.max_size = 1024 * MIB

    async def existing(self, data=DATA):
        """Put a file at the vendor. The gateway has then signed in, and no call is on record."""
        self.sim.add_file(self.mode.parent, NAME, data)
        [listed] = await self.api.items(self.name, self.mode.parent)
        file = ok(await self.api.get(path_of(listed)))
        self.sim.calls.clear()
        return file

    def list(self):
        return self.api.page(self.name, self.mode.parent, {"Cache-Control": "no-cache"})

    def upload(self, data=DATA, headers=None, name=NAME):
        return self.api.upload(self.name, self.mode.parent, name, data, headers)

    def download(self, file, byte_range=None):
        headers = {"Range": f"bytes={byte_range}"} if byte_range else None
        return self.api.get(path_of(file, "/content"), headers=headers)

    async def broken_download(self, file):
        """The bytes of a download that must start well, and then visibly break off."""
        received = b""
        async with self.api.stream("GET", path_of(file, "/content")) as reply:
            assert reply.status_code == 200
            try:
                async for chunk in reply.aiter_raw():
                    received += chunk
            except httpx.RemoteProtocolError:
                return received
        raise AssertionError(f"a download of {len(received)} bytes looked whole")

    def fail_downloads(self, fault, times=1):
        return self.sim.inject(fault, on=self.mode.download, times=times)

    def calls(self, operation):
        return [call for call in self.sim.calls if call.operation == operation]

    async def released(self):
        """Wait until the gateway has no transfer, and the vendor no open request."""

        async def idle():
            in_flight = await self.api.metric("transfers_in_flight", connection=self.name)
            return not in_flight and all(call.ended for call in self.sim.calls)

        await eventually(lambda: all(call.ended for call in self.sim.calls), 30, "the vendor")
        await eventually(idle, what="the transfer's place")

    async def holds(self, *contents):
        """Check that the vendor has these files and no others, once nothing can change that."""
        await eventually(lambda: all(call.ended for call in self.sim.calls), what="the vendor")
        files = self.sim.files()
        assert [file.size for file in files] == [len(content) for content in contents]
        assert same([file.read() for file in files], list(contents))


def same(actual, expected):
    """Keeps pytest from spending minutes on a diff of megabytes."""
    return actual == expected


def gives(reply, data, status=200):
    assert (reply.status_code, len(reply.content)) == (status, len(data)), reply.content[:400]
    assert same(reply.content, data)


async def open_account(stack, directory, mode, number=0):
    name = f"{mode.name}-{number}"
    return Account(
        mode, name, await stack.enter_async_context(SIMULATORS[mode.vendor](directory / name))
    )


def named(table):
    """aiohttp treats a host with a name differently from an address."""
    return {
        key: value.replace("127.0.0.1", "localhost") if key.endswith("_url") else value
        for key, value in table.items()
    }


def on(modes, *cases, gateway=None, rewrite=dict, **connection):
    """Make a test of `body(account)`, or of `body(account, case)` if there are cases."""
    arguments = [(case,) for case in cases] or [()]

    def make_test(body):
        async def run(account, given):
            try:
                await body(account, *given)
                assert account.sim.violations == []
            except Exception as failure:
                failure.add_note(f"on {account.mode.name}, case {arguments.index(given)}")
                return failure

        async def test(tmp_path):
            async with AsyncExitStack() as stack:
                runs = [
                    (await open_account(stack, tmp_path, mode, number), given)
                    for mode in modes
                    for number, given in enumerate(arguments)
                ]
                tables = {
                    each.name: rewrite(each.sim.connection_settings() | each.mode.settings)
                    | connection
                    for each, _ in runs
                }
                document = settings_for(tmp_path, tables, **(gateway or {}))
                api = await stack.enter_async_context(gateway_in_process(document))
                for account, _ in runs:
                    account.api = api
                outcomes = await asyncio.gather(*(run(*each) for each in runs))
                if failures := [outcome for outcome in outcomes if outcome]:
                    raise ExceptionGroup(f"{len(failures)} of {len(runs)} runs failed", failures)

        test.__name__, test.__doc__ = body.__name__, body.__doc__
        return test

    return make_test
