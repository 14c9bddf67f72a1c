"""The connections to one primary."""

import asyncio
from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager, suppress
from typing import Any

from redis.asyncio import ConnectionPool
from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ConnectionError as ConnectionLost
from redis.exceptions import ReadOnlyError

from gateway.store.contract import Unconfirmed
from gateway.store.redis.errors import FAILURES, PrimaryChanged, Refusal
from gateway.store.redis.topology.locators import Address
from gateway.store.redis.topology.replication import Replication
from gateway.store.redis.topology.wire import Command, Facts, ask, exchange, mode_of, read_info

_MIN_REPLICA_PATIENCE = 1
_MARK_MILLISECONDS = 24 * 3600 * 1000
_UNBOUNDED = 2**31  # the store bounds its commands itself
_CLOSING_SECONDS = 0.25


class Primary:
    """Once greeted, it lets no connection lead to another server unnoticed.

    A pool reconnects in silence, and one address may pass from server to server.
    """

    def __init__(self, template: ConnectionPool, address: Address | None, timeout: float) -> None:
        options = dict(template.connection_kwargs)
        if address is not None:
            options["host"], options["port"] = address
        self.host: str = options.get("host", "")
        self.name = f"{self.host}:{options.get('port', 6379)}" if self.host else "its socket"
        self.facts: Facts = {}
        self.watched = False
        self._timeout = timeout
        self._patience = max(timeout, _MIN_REPLICA_PATIENCE)
        self.replication = Replication(self._patience)
        self._run_id: str | None = None
        self._heartbeat = template.connection_class(**options)
        self._beating = asyncio.Lock()
        self._reviewer = template.connection_class(**options)
        self._pool = ConnectionPool(
            template.connection_class, _UNBOUNDED, redis_connect_func=self._admit, **options
        )

    @property
    def identity(self) -> bytes:
        return (self._run_id or self.name).encode()

    async def greet(self) -> None:
        """Start afresh with whichever server is at the address now."""
        async with self._beating, asyncio.timeout(self._timeout):
            await self._heartbeat.disconnect(nowait=True)
            self.facts = await read_info(self._heartbeat, "server", "memory", "replication")
        if self.facts.get("run_id") != self._run_id:
            self.replication = Replication(self._patience)
        self._run_id = self.facts.get("run_id")
        self._verify(self.facts)
        self.watched = True
        await self._reviewer.disconnect(nowait=True)
        await self._pool.update_active_connections_for_reconnect()  # type: ignore[no-untyped-call]
        await self._disconnect_pool(in_use=False)

    async def beat(self, commands: Sequence[Command]) -> list[Any]:
        """Send on the one connection that never reconnects, so even a quick restart shows."""
        async with self._beating, asyncio.timeout(self._timeout):
            if not self._heartbeat.is_connected:
                raise ConnectionLost
            return await exchange(self._heartbeat, commands)

    async def review(self, mark_key: str) -> None:
        """Bring `facts` and `replication` up to date, and leave the server's identity in it."""
        async with asyncio.timeout(2 * self._timeout + self._patience):
            self.facts = await read_info(self._reviewer, "server", "memory", "replication")
            self._verify(self.facts)
            mark = ("SET", mark_key, self.identity, "PX", _MARK_MILLISECONDS)
            await exchange(self._reviewer, [mark])
            with suppress(Unconfirmed):  # demoted, which the heartbeat sees
                await self.replication.review(self._reviewer)

    async def send(self, *commands: Command, durable: bool = False, blocks: float = 0) -> Any:
        async with asyncio.timeout(self._timeout + blocks) as limit:
            connection = await self._pool.get_connection()  # type: ignore[no-untyped-call]
            try:
                reply = await ask(connection, *commands)
                if durable:  # WAIT covers only the writes of its own connection
                    now = asyncio.get_running_loop().time()
                    limit.reschedule(now + self._timeout + self._patience)
                    await self.replication.confirm(connection)
                return reply
            finally:
                await self._pool.release(connection)

    @asynccontextmanager
    async def connection(self) -> AsyncIterator[AbstractConnection]:
        async with asyncio.timeout(2 * self._timeout):
            connection = await self._pool.get_connection()  # type: ignore[no-untyped-call]
            try:
                yield connection
            finally:
                await self._pool.release(connection)

    async def close(self) -> None:
        await self._heartbeat.disconnect(nowait=True)
        await self._reviewer.disconnect(nowait=True)
        await self._disconnect_pool(in_use=True)

    async def _admit(self, connection: AbstractConnection) -> None:
        await connection.on_connect()
        if self.watched and self._run_id:
            self._verify(await read_info(connection, "server"))
        elif self.watched:  # the next best proof: the server that was greeted is still there
            await asyncio.shield(self.beat([("PING",)]))

    def _verify(self, facts: Facts) -> None:
        if facts.get("run_id", self._run_id) != self._run_id and self._run_id:
            raise PrimaryChanged
        if facts.get("role") == "slave":
            raise ReadOnlyError
        if mode_of(facts) == "sentinel":
            raise Refusal(f"it is a sentinel: use redis+sentinel://{self.name}/NAME/0")

    async def _disconnect_pool(self, *, in_use: bool) -> None:
        with suppress(*FAILURES):  # a server that hangs never ends a TLS session
            async with asyncio.timeout(_CLOSING_SECONDS):
                await self._pool.disconnect(inuse_connections=in_use)
