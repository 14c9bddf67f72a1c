"""The store that replicas share."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import ReadOnlyError, RedisError, ResponseError

from gateway.store.batching import ReadBatcher
from gateway.store.contract import StoreUnavailable
from gateway.store.redis_health import RedisHealth, cause_of

_CONNECTIONS = 16
_TIMEOUT_WHILE_DOWN = 0.25
_CLAIM = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return holder end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]
"""
_RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
_SWAP = """
local held = redis.call('GET', KEYS[1]) == ARGV[1]
redis.call('DEL', KEYS[1])
if held then redis.call('SET', KEYS[1], ARGV[2], 'PX', ARGV[3]) end
return held
"""
# In microseconds on Redis's clock, the only one that all replicas share.
_RESERVE = """
local clock = redis.call('TIME')
local now = clock[1] * 1000000 + clock[2]
local wait = math.max((tonumber(redis.call('GET', KEYS[1])) or now) - now, 0)
if wait <= tonumber(ARGV[2]) then
  local busy = wait + ARGV[1]
  redis.call('SET', KEYS[1], string.format('%.0f', now + busy), 'PX', math.ceil(busy / 1000) + 1)
end
return wait
"""


class RedisStore:
    """While Redis is down, calls fail at once. `RedisHealth` explains `reset_keys`."""

    def __init__(
        self, url: str, timeout: float, ca_file: str | None, reset_keys: Sequence[str]
    ) -> None:
        tls = {"ssl_ca_certs": ca_file} if url.startswith("rediss:") and ca_file else {}
        self._pool = ConnectionPool.from_url(
            url, retry=Retry(NoBackoff(), 0), socket_timeout=None, protocol=2, **tls
        )
        self._pool.connection_kwargs["decode_responses"] = False  # whatever the URL asks for
        self._redis = Redis(connection_pool=self._pool)
        self._timeout = timeout
        self._turns = asyncio.Semaphore(_CONNECTIONS)
        self._reads = ReadBatcher(lambda keys: self._command("MGET", *keys))
        self._health = RedisHealth(self._pool, timeout, reset_keys)

    @property
    def available(self) -> bool:
        return self._health.available

    @property
    def writable(self) -> bool:
        return self._health.available

    @property
    def crowded(self) -> bool:
        return False

    @property
    def checked(self) -> bool:
        return self._health.checked.is_set()

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return await self._reads.get(keys)

    async def put(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> None:
        await self._command("SET", key, value, "PX", math.ceil(ttl * 1000))

    async def claim(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> bytes:
        return bytes(await self._command("EVAL", _CLAIM, 1, key, value, math.ceil(ttl * 1000)))

    async def release(self, key: str, value: bytes) -> None:
        await self._command("EVAL", _RELEASE, 1, key, value)

    async def swap(self, key: str, expected: bytes, value: bytes, ttl: float) -> bool:
        return bool(await self.script(_SWAP, [key], expected, value, math.ceil(ttl * 1000)))

    async def script(
        self, lua: str, keys: Sequence[str], *arguments: bytes | str | float, durable: bool = False
    ) -> Any:
        """Run a script on keys of one group. `durable` waits until a replica has its writes."""
        return await self._command("EVAL", lua, len(keys), *keys, *arguments)

    async def await_entries(self, key: str, after: str, patience: float) -> bool:
        """Wait, on a connection of its own, for a stream to have an entry after this id."""
        await self._health.checked.wait()
        try:
            async with asyncio.timeout(patience + self._timeout):
                return bool(await self._redis.xread({key: after}, 1, math.ceil(patience * 1000)))
        except (RedisError, OSError) as error:
            raise StoreUnavailable(f"Redis is unreachable: {cause_of(error)}.") from None

    async def delete(self, keys: Sequence[str]) -> None:
        # Tried even while down: Redis may be back, and other replicas reading from it already.
        timeout = self._timeout if self.available else min(self._timeout, _TIMEOUT_WHILE_DOWN)
        try:
            async with asyncio.timeout(timeout * 2), self._turns, asyncio.timeout(timeout):
                await self._redis.delete(*keys)
        except (RedisError, OSError) as error:
            failure = self._health.fail(error)
            await self._health.let_others_notice()
            raise failure from None

    async def reserve(self, key: str, interval: float, max_wait: float) -> float:
        microseconds = (math.ceil(interval * 1e6), math.ceil(max_wait * 1e6))
        return int(await self._command("EVAL", _RESERVE, 1, key, *microseconds)) / 1e6

    async def load(self, key: str) -> bytes | None:
        return (await self.get([key]))[0]

    async def save(self, key: str, value: bytes) -> None:
        await self._command("SET", key, value)

    async def eviction_policy(self) -> str | None:
        """None where the server will not tell."""
        memory = await self._command("INFO", "memory")
        return memory.get("maxmemory_policy") if isinstance(memory, dict) else None

    async def close(self) -> None:
        await self._health.close()
        with suppress(RedisError, OSError):
            async with asyncio.timeout(self._timeout):
                await self._pool.disconnect()

    async def _command(self, *words: Any) -> Any:
        await self._health.checked.wait()
        # Waiting for a connection is load, not an outage, so it is outside the timeout.
        async with self._turns:
            if not self.available:
                raise self._health.unavailable()
            try:
                async with asyncio.timeout(self._timeout):
                    return await self._redis.execute_command(*words)  # type: ignore[no-untyped-call]
            except (RedisError, OSError) as error:
                # A full Redis is still there. After a failover, only new connections can write.
                if isinstance(error, ResponseError) and not isinstance(error, ReadOnlyError):
                    raise StoreUnavailable(f"Redis refuses a command: {cause_of(error)}.") from None
                raise self._health.fail(error) from None
