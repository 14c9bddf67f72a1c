"""Sends each command to the primary that has its key."""

import asyncio
import itertools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from redis.asyncio import ConnectionPool
from redis.crc import key_slot
from redis.exceptions import AskError, MovedError, ResponseError, TryAgainError

from gateway.store.contract import make_key
from gateway.store.redis.errors import PrimaryChanged, Refusal, Trouble
from gateway.store.redis.topology.concurrently import each_of
from gateway.store.redis.topology.locators import Layout, Locator
from gateway.store.redis.topology.primary import Primary
from gateway.store.redis.topology.wire import Address, Command, mode_of

Keyed = tuple[str, Command]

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
        self.probe_keys: dict[Primary, str] = {}  # each primary, and a key that it has

    async def locate(self) -> None:
        self._layout = await self.locator.locate()
        self._choose_probe_keys()
        for address in set(self._by_address) - set(self._layout):
            await self._by_address.pop(address).close()

    async def greet(self) -> None:
        await self.locate()
        await each_of(primary.greet() for primary in self.probe_keys)
        alone = mode_of(next(iter(self.probe_keys)).facts) == "standalone"
        if not (alone or self.locator.follows_redirects):
            # One node of a cluster serves some keys well, so one key proves nothing.
            await self.beat([(key, ("GET", key)) for key in map(_probe_key, range(_SLOT_SAMPLES))])

    def of(self, key: str) -> Primary:
        if not self._layout:
            raise Trouble("no primary is known yet")
        slot = key_slot(key.encode()) if len(self._layout) > 1 else 0
        return self._at(self._layout[slot])

    async def send(
        self, key: str, *commands: Command, durable: bool = False, blocks: float | None = None
    ) -> Any:
        """The last command's reply. A cluster takes one command at a time.

        With `blocks`, they get a connection to themselves, and that many seconds more.
        """
        primary, words = self.of(key), commands
        for _ in range(_MAX_REDIRECTS):
            try:
                if blocks is not None:
                    return await primary.send_alone(words, blocks)
                return await primary.pipeline.send(words, durable=durable)
            except AskError as redirect:
                primary = self._follow(redirect, primary)
                moved = isinstance(redirect, MovedError)
                words = commands if moved else (("ASKING",), *commands)
            except TryAgainError:
                await asyncio.sleep(_RESHARDING_PAUSE)
                primary, words = self.of(key), commands
        raise TryAgainError("")

    async def beat(self, commands: Sequence[Keyed]) -> list[Any]:
        """In one round trip on each heartbeat connection. A command's own error is its reply."""
        owners = [self.of(key) for key, _ in commands]
        batches = defaultdict(list)
        for primary, command in zip(owners, commands, strict=True):
            batches[primary].append(command)
        replies = await each_of(self._beat(primary, batch) for primary, batch in batches.items())
        by_primary = dict(zip(batches, map(iter, replies), strict=True))
        return [next(by_primary[primary]) for primary in owners]

    async def require_connected(self) -> None:
        for primary in self.probe_keys:
            await primary.require_connected()

    async def close(self) -> None:
        await self.locator.close()
        await each_of(primary.close() for primary in self._by_address.values())

    async def _beat(self, primary: Primary, batch: list[Keyed]) -> list[Any]:
        replies = await primary.beat([command for _, command in batch])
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
            raise NotAlone(sender)
        address = (redirect.host or sender.host, redirect.port)
        if isinstance(redirect, MovedError):
            # Between primaries, slots move with their keys. To another node, it is a failover.
            if self._by_address.get(address) not in self.probe_keys:
                raise PrimaryChanged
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


class NotAlone(Refusal):
    def __init__(self, node: Primary) -> None:
        super().__init__(
            f"it is one node of a cluster, so `redis_url` must be redis+cluster://{node.name} "
            "(rediss+cluster for TLS)"
        )


def _probe_key(number: int) -> str:
    return make_key(f"probe:{number}", "server")
