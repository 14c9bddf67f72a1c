"""The connections to one primary."""

import asyncio
import time
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from functools import partial
from typing import Any

from redis.asyncio import ConnectionPool
from redis.exceptions import ConnectionError as ConnectionLost
from redis.exceptions import ReadOnlyError

from gateway.store.contract import Unconfirmed
from gateway.store.redis.errors import PrimaryChanged, Refusal
from gateway.store.redis.topology.pipeline import MAX_BATCHES, Pipeline
from gateway.store.redis.topology.replication import Replication
from gateway.store.redis.topology.wire import (
    INFO,
    Address,
    Command,
    Connection,
    Facts,
    last_reply,
    mode_of,
    parse_info,
)

_MIN_REPLICA_PATIENCE = 1
_MARK_MILLISECONDS = 24 * 3600 * 1000
_MARKING_SECONDS = 3600
_MAX_IDLE_CONNECTIONS = 2 * MAX_BATCHES


class Primary:
    """Once greeted, it lets no connection lead to another server unnoticed.

    One address may pass from server to server.
    """

    def __init__(self, template: ConnectionPool, address: Address | None, timeout: float) -> None:
        options = template.connection_kwargs
        host, port = address or (options.get("host", ""), options.get("port", 6379))
        self.host: str = host
        self.name = f"{self.host}:{port}" if self.host else "its socket"
        self.facts: Facts = {}
        self.greeted = False
        self.replication = Replication(max(timeout, _MIN_REPLICA_PATIENCE))
        self.pipeline = Pipeline(self.borrow, self.replication)
        self._new_connection = partial(Connection, template, address, timeout)
        self._run_id: str | None = None
        self._next_marking = 0.0
        self._heartbeat = self._new_connection()
        self._beating = asyncio.Lock()
        self._idle: list[Connection] = []
        self._borrowed: set[Connection] = set()

    @property
    def identity(self) -> bytes:
        return (self._run_id or self.name).encode()

    async def greet(self) -> None:
        """Start afresh with whichever server is at the address now."""
        async with self._beating:
            await self._heartbeat.close()
            self.facts = parse_info(*await self._heartbeat.open(INFO))
        if self.facts.get("run_id") != self._run_id:
            self.replication.forget()
        self._run_id = self.facts.get("run_id")
        self._verify(self.facts)
        self.greeted = True
        await self._drop_idle()

    async def beat(self, commands: Sequence[Command]) -> list[Any]:
        """Send on the connection that was greeted, so that even a quick restart shows."""
        async with self._beating:
            return await self._heartbeat.exchange(commands)

    async def require_connected(self) -> None:
        async with self._beating:
            if not await self._heartbeat.is_usable():
                raise ConnectionLost

    async def review(self, mark_key: str, *, thorough: bool) -> None:
        """Bring `facts` and `replication` up to date, and leave the server's identity in it."""
        async with self.borrow() as connection:
            self.facts = await connection.info()
            self._verify(self.facts)
            now = time.monotonic()
            if thorough or now >= self._next_marking or not self.replication.is_sound(self.facts):
                await connection.exchange(
                    [("SET", mark_key, self.identity, "PX", _MARK_MILLISECONDS)]
                )
                self._next_marking = now + _MARKING_SECONDS
                with suppress(Unconfirmed):  # demoted, which the heartbeat sees
                    await self.replication.review(connection, self.facts)

    async def send_alone(self, commands: Sequence[Command], blocks: float = 0) -> Any:
        """Outside the pipeline, for a command that blocks or is a batch already."""
        async with self.borrow() as connection:
            return last_reply(await connection.exchange(commands, blocks))

    @asynccontextmanager
    async def borrow(self) -> AsyncIterator[Connection]:
        idle = self._idle  # replaced at each greeting, after which older connections are closed
        connection = await self._take(idle) or await self._open()
        self._borrowed.add(connection)
        try:
            yield connection
        finally:
            self._borrowed.discard(connection)
            if idle is self._idle and len(idle) < _MAX_IDLE_CONNECTIONS:
                idle.append(connection)
            else:
                await connection.close()

    async def close(self) -> None:
        await self._drop_idle()
        for connection in (self._heartbeat, *self._borrowed):
            await connection.close()

    async def _take(self, idle: list[Connection]) -> Connection | None:
        while idle:
            if await (connection := idle.pop()).is_usable():
                return connection
            await connection.close()
        return None

    async def _open(self) -> Connection:
        connection = self._new_connection()
        try:
            facts = parse_info(*await connection.open(("INFO", "server")))
            if self.greeted and self._run_id:
                self._verify(facts)
            elif self.greeted:  # the next best proof: the server that was greeted is still there
                await asyncio.shield(self.beat([("PING",)]))
        except BaseException:
            await connection.close()
            raise
        return connection

    async def _drop_idle(self) -> None:
        dropped, self._idle = self._idle, []
        while dropped:
            await dropped.pop().close()

    def _verify(self, facts: Facts) -> None:
        if facts.get("run_id", self._run_id) != self._run_id and self._run_id:
            raise PrimaryChanged
        if facts.get("role") == "slave":
            raise ReadOnlyError
        if mode_of(facts) == "sentinel":
            raise Refusal(f"it is a sentinel: use redis+sentinel://{self.name}/NAME/0")
