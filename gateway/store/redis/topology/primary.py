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

from gateway.store.contract import UnconfirmedWriteError
from gateway.store.redis.errors import PrimaryChangedError, RefusedError
from gateway.store.redis.topology.connection import (
    INFO,
    Address,
    Command,
    RedisConnection,
    ServerInfo,
    last_reply,
    mode_of,
    parse_info,
)
from gateway.store.redis.topology.pipeline import MAX_BATCHES, Pipeline
from gateway.store.redis.topology.replication import Replication

_MIN_WAIT_SECONDS = 1
_IDENTITY_TTL_MILLISECONDS = 24 * 3600 * 1000
_IDENTITY_REFRESH_SECONDS = 3600
_MAX_IDLE_CONNECTIONS = 2 * MAX_BATCHES


class Primary:
    """A pool of connections to one address, plus a dedicated connection for the heartbeat.

    In a failover, the address may pass to another server. So after the handshake, each new
    connection is checked to lead to the same server.
    """

    def __init__(self, template: ConnectionPool, address: Address | None, timeout: float) -> None:
        options = template.connection_kwargs
        host, port = address or (options.get("host", ""), options.get("port", 6379))
        self.host: str = host
        self.name = f"{self.host}:{port}" if self.host else "its socket"
        self.info: ServerInfo = {}
        self.handshake_done = False
        self.replication = Replication(max(timeout, _MIN_WAIT_SECONDS))
        self.pipeline = Pipeline(self.borrow, self.replication)
        self._new_connection = partial(RedisConnection, template, address, timeout)
        self._run_id: str | None = None
        self._next_identity_write = 0.0
        self._heartbeat = self._new_connection()
        self._heartbeat_lock = asyncio.Lock()
        self._idle: list[RedisConnection] = []
        self._borrowed: set[RedisConnection] = set()

    @property
    def identity(self) -> bytes:
        return (self._run_id or self.name).encode()

    async def handshake(self) -> None:
        """Reconnect, and record the identity of whichever server is now at the address."""
        async with self._heartbeat_lock:
            await self._heartbeat.close()
            self.info = parse_info(*await self._heartbeat.open(INFO))
        if self.info.get("run_id") != self._run_id:
            self.replication.reset()
        self._run_id = self.info.get("run_id")
        self._verify(self.info)
        self.handshake_done = True
        await self._drop_idle()

    async def send_heartbeat(self, commands: Sequence[Command]) -> list[Any]:
        """Send on the connection of the handshake, so that even a quick restart causes an error."""
        async with self._heartbeat_lock:
            return await self._heartbeat.exchange(commands)

    async def require_connected(self) -> None:
        async with self._heartbeat_lock:
            if not await self._heartbeat.is_usable():
                raise ConnectionLost

    async def refresh(self, identity_key: str, *, thorough: bool) -> None:
        """Update `info` and `replication`, and store the server's identity under `identity_key`.

        That write gives WAIT something to confirm. It also lets a gateway that starts later detect
        a failover.
        """
        async with self.borrow() as connection:
            self.info = await connection.info()
            self._verify(self.info)
            now = time.monotonic()
            if (
                thorough
                or now >= self._next_identity_write
                or not self.replication.is_healthy(self.info)
            ):
                await connection.exchange(
                    [("SET", identity_key, self.identity, "PX", _IDENTITY_TTL_MILLISECONDS)]
                )
                self._next_identity_write = now + _IDENTITY_REFRESH_SECONDS
                with suppress(UnconfirmedWriteError):  # a demotion, which the heartbeat detects
                    await self.replication.refresh(connection, self.info)

    async def send_unbatched(self, commands: Sequence[Command], blocks: float = 0) -> Any:
        """Send outside the pipeline, for a command that blocks or is already a batch."""
        async with self.borrow() as connection:
            return last_reply(await connection.exchange(commands, blocks))

    @asynccontextmanager
    async def borrow(self) -> AsyncIterator[RedisConnection]:
        idle = self._idle  # each handshake replaces this list, so older connections get closed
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

    async def _take(self, idle: list[RedisConnection]) -> RedisConnection | None:
        while idle:
            if await (connection := idle.pop()).is_usable():
                return connection
            await connection.close()
        return None

    async def _open(self) -> RedisConnection:
        connection = self._new_connection()
        try:
            info = parse_info(*await connection.open(("INFO", "server")))
            if self.handshake_done and self._run_id:
                self._verify(info)
            elif self.handshake_done:
                # Without a run id, check that the server of the handshake is still connected.
                await asyncio.shield(self.send_heartbeat([("PING",)]))
        except BaseException:
            await connection.close()
            raise
        return connection

    async def _drop_idle(self) -> None:
        dropped, self._idle = self._idle, []
        while dropped:
            await dropped.pop().close()

    def _verify(self, info: ServerInfo) -> None:
        if info.get("run_id", self._run_id) != self._run_id and self._run_id:
            raise PrimaryChangedError
        if info.get("role") == "slave":
            raise ReadOnlyError
        if mode_of(info) == "sentinel":
            raise RefusedError(f"it is a sentinel: use redis+sentinel://{self.name}/NAME/0")
