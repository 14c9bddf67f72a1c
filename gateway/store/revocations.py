"""The ids of each connection's revoked URLs, kept until the URLs would have ended anyway.

Format 1: in Redis a sorted set, scored by that time. In `state_dir` a JSON object of the same.
"""

import asyncio
import time
from typing import Protocol

import msgspec

from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.redis.store import RedisStore

# The set has no time to live, so that no `volatile-*` policy can evict it and revive its URLs.
_ADD = """
redis.call('ZADD', KEYS[1], ARGV[2], ARGV[1])
redis.call('ZREMRANGEBYSCORE', KEYS[1], '-inf', ARGV[3])
"""
_HAS = "return redis.call('ZSCORE', KEYS[1], ARGV[1])"


class Revocations(Protocol):
    """Both methods may raise StoreUnavailable."""

    async def add(self, connection: str, share_id: str, keep_until: float) -> None:
        """Return once it would survive a failover or a restart."""

    async def has(self, connection: str, share_id: str) -> bool: ...


def open_revocations(store: Store) -> Revocations:
    return RedisRevocations(store) if isinstance(store, RedisStore) else SavedRevocations(store)


class RedisRevocations:
    def __init__(self, store: RedisStore) -> None:
        self._store = store

    async def add(self, connection: str, share_id: str, keep_until: float) -> None:
        keys = [_key(connection)]
        await self._store.script(_ADD, keys, share_id, keep_until, time.time(), durable=True)

    async def has(self, connection: str, share_id: str) -> bool:
        return await self._store.script(_HAS, [_key(connection)], share_id) is not None


class SavedRevocations:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._known: dict[str, dict[str, float]] = {}
        self._turn = asyncio.Lock()

    async def add(self, connection: str, share_id: str, keep_until: float) -> None:
        async with self._turn:
            saved, now = await self._load(connection), time.time()
            kept = {each: until for each, until in saved.items() if until > now}
            kept[share_id] = keep_until
            await self._store.save(_key(connection), msgspec.json.encode(kept))
            self._known[connection] = kept

    async def has(self, connection: str, share_id: str) -> bool:
        if connection not in self._known:
            async with self._turn:
                self._known[connection] = await self._load(connection)
        return share_id in self._known[connection]

    async def _load(self, connection: str) -> dict[str, float]:
        saved = await self._store.load(_key(connection))
        try:
            return {} if saved is None else msgspec.json.decode(saved, type=dict[str, float])
        except msgspec.DecodeError:
            raise StoreUnavailable("The list of revoked URLs in `state_dir` is damaged.") from None


def _key(connection: str) -> str:
    return make_key(connection, "revoked", "1")
