"""Finds the primary through Sentinel."""

import asyncio
from functools import partial
from typing import NamedTuple

from redis.asyncio import ConnectionPool
from redis.exceptions import AuthenticationError, ResponseError

from gateway.store.redis.errors import FAILURES, Trouble, cause_of
from gateway.store.redis.topology.locators import Layout, Locator
from gateway.store.redis.topology.wire import Address, Connection, last_reply
from gateway.supervisor import Supervisor

_POLL_SECONDS = 0.2
_QUESTIONS = ("MASTER", "GET-MASTER-ADDR-BY-NAME")


class _Answer(NamedTuple):
    epoch: int
    primary: Address


class SentinelLocator(Locator):
    """Keeps asking every sentinel, and believes the one that knows of the latest failover.

    A deposed primary goes on taking writes for seconds, and a sentinel that was cut off with it
    goes on naming it, so neither an error nor the first answer would do.
    """

    def __init__(
        self,
        hosts: tuple[Address, ...],
        service: str,
        template: ConnectionPool,
        timeout: float,
        tasks: Supervisor,
    ) -> None:
        self._sentinels = {host: Connection(template, host, timeout) for host in hosts}
        self._service = service
        self._tasks = tasks.child()
        self._following = False
        self._answers: dict[Address, _Answer] = {}
        self._causes: dict[Address, str] = {}
        self._believed: _Answer | None = None
        self._heard = asyncio.Event()

    async def locate(self) -> Layout:
        if not self._following:
            await self._start_following()
        # Without any sentinel, the last primary may well be the primary still.
        self._believed = max(self._answers.values(), default=self._believed)
        if self._believed is None:
            raise Trouble(f"no sentinel names a primary: {next(iter(self._causes.values()))}")
        return [self._believed.primary]

    def has_news(self) -> bool:
        believed, latest = self._believed, max(self._answers.values(), default=None)
        if believed is None or latest is None:
            return False
        return latest > believed and latest.primary != believed.primary

    def troubles(self) -> list[str]:
        return [
            f"The sentinel {host}:{port} is of no use: {cause}."
            for (host, port), cause in self._causes.items()
        ]

    async def close(self) -> None:
        await self._tasks.stop()
        for sentinel in self._sentinels.values():
            await sentinel.close()

    async def _start_following(self) -> None:
        self._following = True
        for host in self._sentinels:
            self._tasks.start("redis_sentinel", partial(self._follow, host))
        while not self._answers and not self._all_heard():
            self._heard.clear()
            await self._heard.wait()
        if not self._all_heard():
            await asyncio.sleep(_POLL_SECONDS)

    def _all_heard(self) -> bool:
        return len(self._answers) + len(self._causes) == len(self._sentinels)

    async def _follow(self, host: Address) -> None:
        while True:
            try:
                self._answers[host] = await self._ask(self._sentinels[host])
                self._causes.pop(host, None)
            except (*FAILURES, LookupError, TypeError, ValueError) as error:
                self._answers.pop(host, None)
                self._causes[host] = self._cause_of(error)
            self._heard.set()
            await asyncio.sleep(_POLL_SECONDS)

    async def _ask(self, sentinel: Connection) -> _Answer:
        # The state has the old address until a failover's very end; the second reply does not.
        questions = [("SENTINEL", each, self._service) for each in _QUESTIONS]
        if await sentinel.is_usable():
            replies = await sentinel.exchange(questions)
        else:
            await sentinel.close()
            replies = await sentinel.open(*questions)
        host, port = last_reply(replies)
        state = dict(zip(replies[0][::2], replies[0][1::2], strict=True))
        return _Answer(int(state[b"config-epoch"]), (host.decode(), int(port)))

    def _cause_of(self, error: Exception) -> str:
        if isinstance(error, AuthenticationError):
            return "it wants another `sentinel_password`"
        if isinstance(error, ResponseError) and "No such master" in str(error):
            return f"it does not know the name {self._service}"
        return cause_of(error) if isinstance(error, FAILURES) else "it does not answer as one"
