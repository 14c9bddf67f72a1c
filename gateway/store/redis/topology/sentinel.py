"""Finds the primary through Sentinel."""

import asyncio
from functools import partial
from typing import NamedTuple

from redis.asyncio import ConnectionPool
from redis.exceptions import AuthenticationError, ResponseError

from gateway.store.redis.errors import REDIS_ERRORS, DiagnosedError, cause_of
from gateway.store.redis.topology.connection import Address, RedisConnection, last_reply
from gateway.store.redis.topology.locators import Layout, Locator
from gateway.supervisor import Supervisor

_POLL_SECONDS = 0.2
_SUBCOMMANDS = ("MASTER", "GET-MASTER-ADDR-BY-NAME")


class _Answer(NamedTuple):
    epoch: int
    primary: Address


class SentinelLocator(Locator):
    """Polls every sentinel, and trusts the one that knows of the latest failover.

    A replaced primary goes on taking writes for seconds, and a sentinel that was cut off with it
    goes on naming it. So it is not enough to wait for an error, or to take the first answer.
    """

    def __init__(
        self,
        hosts: tuple[Address, ...],
        service: str,
        template: ConnectionPool,
        timeout: float,
        tasks: Supervisor,
    ) -> None:
        self._sentinels = {host: RedisConnection(template, host, timeout) for host in hosts}
        self._service = service
        self._tasks = tasks.child()
        self._polling = False
        self._answers: dict[Address, _Answer] = {}
        self._causes: dict[Address, str] = {}
        self._chosen: _Answer | None = None
        self._polled = asyncio.Event()

    async def locate(self) -> Layout:
        if not self._polling:
            await self._start_polling()
        # If no sentinel answers, keep the last known primary, which is probably still right.
        self._chosen = max(self._answers.values(), default=self._chosen)
        if self._chosen is None:
            raise DiagnosedError(
                f"no sentinel names a primary: {next(iter(self._causes.values()))}"
            )
        return [self._chosen.primary]

    def primary_changed(self) -> bool:
        chosen, latest = self._chosen, max(self._answers.values(), default=None)
        if chosen is None or latest is None:
            return False
        return latest > chosen and latest.primary != chosen.primary

    def problems(self) -> list[str]:
        return [
            f"The sentinel {host}:{port} is of no use: {cause}."
            for (host, port), cause in self._causes.items()
        ]

    async def close(self) -> None:
        await self._tasks.stop()
        for sentinel in self._sentinels.values():
            await sentinel.close()

    async def _start_polling(self) -> None:
        self._polling = True
        for host in self._sentinels:
            self._tasks.start("redis_sentinel", partial(self._keep_polling, host))
        while not self._answers and not self._all_polled():
            self._polled.clear()
            await self._polled.wait()
        if not self._all_polled():
            await asyncio.sleep(_POLL_SECONDS)

    def _all_polled(self) -> bool:
        return len(self._answers) + len(self._causes) == len(self._sentinels)

    async def _keep_polling(self, host: Address) -> None:
        while True:
            try:
                self._answers[host] = await self._ask(self._sentinels[host])
                self._causes.pop(host, None)
            except (*REDIS_ERRORS, LookupError, TypeError, ValueError) as error:
                self._answers.pop(host, None)
                self._causes[host] = self._cause_of(error)
            self._polled.set()
            await asyncio.sleep(_POLL_SECONDS)

    async def _ask(self, sentinel: RedisConnection) -> _Answer:
        # MASTER gives the epoch, but has the old address until a failover ends. So the address
        # comes from the second command.
        commands = [("SENTINEL", each, self._service) for each in _SUBCOMMANDS]
        if await sentinel.is_usable():
            replies = await sentinel.exchange(commands)
        else:
            await sentinel.close()
            replies = await sentinel.open(*commands)
        host, port = last_reply(replies)
        state = dict(zip(replies[0][::2], replies[0][1::2], strict=True))
        return _Answer(int(state[b"config-epoch"]), (host.decode(), int(port)))

    def _cause_of(self, error: Exception) -> str:
        if isinstance(error, AuthenticationError):
            return "it wants another `sentinel_password`"
        if isinstance(error, ResponseError) and "No such master" in str(error):
            return f"it does not know the name {self._service}"
        return cause_of(error) if isinstance(error, REDIS_ERRORS) else "it does not answer as one"
