"""A reader of the feed, a receiver of webhooks, and waiting for a watch."""

import base64
import json
import time
from dataclasses import dataclass

from aiohttp import web

from tests.support.client import ok
from tests.support.waiting import eventually

CANDIDATE = "Candidate/123"
PROJECT = "/projects/demo/"
SECRET = "whsec_" + base64.b64encode(b"a secret of thirty-two bytes ...").decode()


class Reader:
    """Keeps its cursor, as an app does."""

    def __init__(self, api, connection, cursor="", headers=None):
        self.api, self.connection, self.cursor, self._headers = api, connection, cursor, headers

    async def ask(self, **query):
        path = f"/v1/connections/{self.connection}/events"
        return await self.api.get(
            path, params={"cursor": self.cursor, **query}, headers=self._headers
        )

    async def page(self, **query):
        page = ok(await self.ask(**query))
        self.cursor = page["next_cursor"]
        return page["items"]

    async def rest(self):
        events = []
        while page := await self.page():
            events += page
        return events

    async def take(self, count):
        """Wait for this many events, and return them with any that follow."""
        events = []

        async def enough():
            if (reply := await self.ask(wait=1)).status_code != 503:
                self.cursor = ok(reply)["next_cursor"]
                events.extend(reply.json()["items"])
            return len(events) >= count

        await eventually(enough, patience=40)
        return events + await self.rest()


async def reader_at_end(api, connection, headers=None):
    reader = Reader(api, connection, "now", headers)
    assert await reader.page() == []
    return reader


async def wait_for_expiry(reader):
    async def refused():
        return (await reader.ask(wait=1)).status_code == 410

    await eventually(refused, patience=40)


def summary(events):
    """Each event as its verb and its attachment's name, which a delete lacks."""
    return [
        (event["type"].removeprefix("attachment."), (event["data"]["attachment"] or {}).get("name"))
        for event in events
    ]


def watching(*entries, interval=0.05):
    return {"watch": list(entries), "watch_interval": interval}


async def polls(*replicas, count=2, result="ok"):
    """Wait for more polls to end. Of two, the second began after this was called."""

    async def ended():
        return sum([await api.metric("watch_looks_total", result=result) for api in replicas])

    wanted = await ended() + count

    async def enough():
        return await ended() >= wanted

    await eventually(enough, patience=40)


async def first_polls(api, count=1):
    async def ended():
        return await api.metric("watch_looks_total", result="ok") >= count

    await eventually(ended, patience=40)


@dataclass
class Request:
    path: str
    headers: dict
    body: bytes
    status: int
    time: float

    @property
    def event(self):
        return json.loads(self.body)


class Hook:
    """Answers with `status` and `headers`, once `gate` is open if there is one."""

    def __init__(self):
        self.status, self.headers, self.gate = 204, {}, None
        self.max_size = None  # a larger body gets 413
        self.requests = []

    async def __aenter__(self):
        self._runner = web.ServerRunner(web.Server(self._handle), shutdown_timeout=0.01)
        await self._runner.setup()
        await web.TCPSite(self._runner, "127.0.0.1", 0).start()
        self.port = self._runner.addresses[0][1]
        return self

    async def __aexit__(self, *_):
        await self._runner.cleanup()

    def settings(self, **own):
        return {"url": f"http://127.0.0.1:{self.port}/hook", "secret": SECRET} | own

    @property
    def accepted(self):
        return [request.event for request in self.requests if request.status < 300]

    async def take(self, count):
        await eventually(lambda: len(self.accepted) >= count, patience=40)
        return self.accepted

    async def _handle(self, request):
        body = await request.read()
        status = 413 if self.max_size and len(body) > self.max_size else self.status
        seen = Request(request.raw_path, dict(request.headers), body, status, time.time())
        self.requests.append(seen)
        if self.gate:
            await self.gate.wait()
        return web.Response(status=seen.status, headers=self.headers)
