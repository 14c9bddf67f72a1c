"""Sends a request as a careful app would: to any replica, and again until the answer is final."""

import asyncio
import json
from dataclasses import dataclass

import aiohttp

_MAX_ATTEMPTS = 60
_PATIENCE_SECONDS = 2


class UnexpectedReply(Exception):
    pass


@dataclass
class Answer:
    status: int
    body: bytes
    in_doubt: bool  # an earlier attempt may have been applied

    def json(self):
        return json.loads(self.body)


class Requests:
    def __init__(self, session, rig, chance, report, *, keeps_keys):
        self._session = session
        self._rig = rig
        self._chance = chance
        self._report = report
        self._keeps_keys = keeps_keys

    async def send(self, method, path, expected, *, key=None, headers=None, **options):
        """With a key, `outcome_unknown` is final once a repeat has given it too."""
        headers = dict(headers or {})
        if key and self._keeps_keys:
            headers["Idempotency-Key"] = key
        in_doubt = False
        for attempt in range(_MAX_ATTEMPTS):
            replica = self._chance.choice(self._rig.serving)
            sending = self._attempt(method, replica.url + path, headers, options)
            if method == "GET" or "Idempotency-Key" in headers:
                sending = self._unless_paused(replica, sending)
            status, body, failure = await sending
            if method != "GET":
                what = f"{replica.output.parent.name} {method} {path} {key or ''}"
                self._report.note(f"{what} {failure or status}")
            answer = Answer(status, body, in_doubt)
            if failure is None:
                if status not in expected:
                    break
                return answer
            self._report.setbacks[failure] += 1
            if failure == "outcome_unknown" and in_doubt and "Idempotency-Key" in headers:
                return answer
            in_doubt = in_doubt or failure in ("outcome_unknown", "connection lost")
            await asyncio.sleep(min(0.02 * 2**attempt, 0.5))
        raise UnexpectedReply(f"{method} {path}: {status} {body[:300]}")

    async def _unless_paused(self, replica, sending):
        """Give up on a replica that stands still. It may yet act on the request when it resumes."""
        task = asyncio.create_task(sending)
        try:
            while not (await asyncio.wait([task], timeout=_PATIENCE_SECONDS))[0]:
                if self._rig.paused is replica:
                    return 0, b"", "connection lost"
            return task.result()
        finally:
            task.cancel()

    async def _attempt(self, method, url, headers, options):
        """The status, the body, and the name of a failure that is worth a repeat."""
        try:
            async with self._session.request(method, url, headers=headers, **options) as reply:
                body = await reply.read()
        except aiohttp.ClientError:
            return 0, b"", "connection lost"
        if reply.status >= 400:
            problem = json.loads(body)
            if problem["retryable"] or reply.status == 502:
                return reply.status, body, problem["code"]
        return reply.status, body, None


def open_session():
    async def never_repeat(request, handler):
        # aiohttp would send a PUT or DELETE again by itself, and hide that the first is in doubt.
        try:
            return await handler(request)
        except aiohttp.ClientError as error:
            raise aiohttp.ClientError from error

    return aiohttp.ClientSession(middlewares=(never_repeat,))
