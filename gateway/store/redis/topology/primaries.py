"""Routes each command to the primary that holds its key."""

import asyncio
import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from typing import Any

from redis.asyncio import ConnectionPool
from redis.crc import key_slot
from redis.exceptions import AskError, MovedError, ResponseError, TryAgainError

from gateway.store.contract import make_key
from gateway.store.redis.errors import DiagnosedError, PrimaryChangedError, RefusedError
from gateway.store.redis.topology.connection import Address, Command, mode_of
from gateway.store.redis.topology.gather import gather_all
from gateway.store.redis.topology.locators import Layout, Locator
from gateway.store.redis.topology.primary import Primary

KeyedCommand = tuple[str, Command]

_MAX_REDIRECTS = 5
_RESHARDING_PAUSE = 0.02
_SLOT_SAMPLES = 32


class Primaries:
    def __init__(self, template: ConnectionPool, locator: Locator, timeout: float) -> None:
        self.locator = locator
        self._template = template
        self._timeout = timeout
        self._layout: Layout = []
        self._by_address: dict[Address | None, Primary] = {}
        self.probe_keys: dict[Primary, str] = {}  # for each primary, a key that routes to it

    def __iter__(self) -> Iterator[Primary]:
        return iter(self.probe_keys)

    async def locate(self) -> None:
        self._layout = await self.locator.locate()
        self._choose_probe_keys()
        for address in set(self._by_address) - set(self._layout):
            await self._by_address.pop(address).close()

    async def handshake(self) -> None:
        await self.locate()
        await gather_all(primary.handshake() for primary in self)
        standalone = mode_of(next(iter(self)).info) == "standalone"
        if not (standalone or self.locator.follows_redirects):
            # The server may be one node of a cluster. Such a node serves some keys and redirects
            # the rest, so keys of many slots are tried.
            await self.send_heartbeat(
                [(key, ("GET", key)) for key in map(_probe_key, range(_SLOT_SAMPLES))]
            )

    def of(self, key: str) -> Primary:
        if not self._layout:
            raise DiagnosedError("no primary is known yet")
        slot = key_slot(key.encode()) if len(self._layout) > 1 else 0
        return self._at(self._layout[slot])

    async def send(
        self, key: str, *commands: Command, durable: bool = False, blocks: float | None = None
    ) -> Any:
        """Send commands and return the last reply. A cluster takes one command per call.

        With `blocks`, the commands get a connection of their own and that many extra seconds.
        """
        primary, to_send = self.of(key), commands
        for _ in range(_MAX_REDIRECTS):
            try:
                if blocks is not None:
                    return await primary.send_unbatched(to_send, blocks)
                return await primary.pipeline.send(to_send, durable=durable)
            except AskError as redirect:
                primary = self._follow(redirect, primary)
                moved = isinstance(redirect, MovedError)
                to_send = commands if moved else (("ASKING",), *commands)
            except TryAgainError:
                await asyncio.sleep(_RESHARDING_PAUSE)
                primary, to_send = self.of(key), commands
        raise TryAgainError("")

    async def send_heartbeat(self, commands: Sequence[KeyedCommand]) -> list[Any]:
        """Send in one round trip on each heartbeat connection. Errors are returned as replies."""
        owners = [self.of(key) for key, _ in commands]
        batches = defaultdict(list)
        for primary, command in zip(owners, commands, strict=True):
            batches[primary].append(command)
        replies = await gather_all(
            self._send_heartbeat_batch(primary, batch) for primary, batch in batches.items()
        )
        by_primary = dict(zip(batches, map(iter, replies), strict=True))
        return [next(by_primary[primary]) for primary in owners]

    async def require_connected(self) -> None:
        for primary in self:
            await primary.require_connected()

    async def close(self) -> None:
        await self.locator.close()
        await gather_all(primary.close() for primary in self._by_address.values())

    async def _send_heartbeat_batch(self, primary: Primary, batch: list[KeyedCommand]) -> list[Any]:
        replies = await primary.send_heartbeat([command for _, command in batch])
        for index, reply in enumerate(replies):
            if isinstance(reply, AskError):
                self._follow(reply, primary)
            if isinstance(reply, AskError | TryAgainError):
                try:
                    replies[index] = await self.send(*batch[index])
                except ResponseError as error:
                    replies[index] = error
        return replies

    def _follow(self, redirect: AskError, sender: Primary) -> Primary:
        if not self.locator.follows_redirects:
            raise ClusterNodeError(sender)
        address = (redirect.host or sender.host, redirect.port)
        if isinstance(redirect, MovedError):
            # A move to a known primary is resharding. A move to any other node is a failover.
            if self._by_address.get(address) not in self.probe_keys:
                raise PrimaryChangedError
            self._layout[redirect.slot_id] = address
            self._choose_probe_keys()
        return self._at(address)

    def _at(self, address: Address | None) -> Primary:
        if address not in self._by_address:
            self._by_address[address] = Primary(self._template, address, self._timeout)
        return self._by_address[address]

    def _choose_probe_keys(self) -> None:
        keys: dict[Primary, str] = {}
        candidates, count = map(_probe_key, itertools.count()), len(set(self._layout))
        while len(keys) < count:
            key = next(candidates)
            keys.setdefault(self.of(key), key)
        self.probe_keys = keys


class ClusterNodeError(RefusedError):
    def __init__(self, node: Primary) -> None:
        super().__init__(
            f"it is one node of a cluster, so `redis_url` must be redis+cluster://{node.name} "
            "(rediss+cluster for TLS)"
        )


def _probe_key(number: int) -> str:
    return make_key(f"probe:{number}", "server")
