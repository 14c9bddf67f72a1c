"""The store that replicas share."""

import asyncio
import math
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import structlog
from redis.asyncio import ConnectionPool, Redis
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff
from redis.exceptions import AuthenticationError, RedisError, ResponseError

from gateway.store.batching import ReadBatcher
from gateway.store.contract import StoreUnavailable

log = structlog.get_logger()

_CONNECTIONS = 16
_HEARTBEAT_SECONDS = 0.2
_TIMEOUT_WHILE_DOWN = 0.1
_CLAIM = """
local holder = redis.call('GET', KEYS[1])
if holder and holder ~= ARGV[1] then return holder end
redis.call('SET', KEYS[1], ARGV[1], 'PX', ARGV[2])
return ARGV[1]
"""
_RELEASE = "if redis.call('GET', KEYS[1]) == ARGV[1] then redis.call('DEL', KEYS[1]) end"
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
    """After one failure, calls fail at once until a heartbeat finds Redis again.

    Deletes may have been lost meanwhile, here or on another replica, so `reset_keys` are deleted
    before anything else is read.
    """

    def __init__(
        self, url: str, timeout: float, ca_file: str | None, reset_keys: Sequence[str]
    ) -> None:
        tls = {"ssl_ca_certs": ca_file} if url.startswith("rediss:") and ca_file else {}
        self._pool = ConnectionPool.from_url(
            url, retry=Retry(NoBackoff(), 0), socket_timeout=None, protocol=2, **tls
        )
        self._redis = Redis(connection_pool=self._pool)
        self._timeout = timeout
        self._reset_keys = reset_keys
        self._turns = asyncio.Semaphore(_CONNECTIONS)
        self._reads = ReadBatcher(lambda keys: self._command("MGET", *keys))
        self._failures = 0
        self._cause = ""
        self.available = True
        self._heartbeat = asyncio.create_task(self._watch())

    async def get(self, keys: Sequence[str]) -> list[bytes | None]:
        return await self._reads.get(keys)

    async def put(self, key: str, value: bytes, ttl: float, *, evictable: bool = True) -> None:
        await self._command("SET", key, value, "PX", math.ceil(ttl * 1000))

    async def claim(self, key: str, value: bytes, ttl: float) -> bytes:
        return bytes(await self._command("EVAL", _CLAIM, 1, key, value, math.ceil(ttl * 1000)))

    async def release(self, key: str, value: bytes) -> None:
        await self._command("EVAL", _RELEASE, 1, key, value)

    async def delete(self, keys: Sequence[str]) -> None:
        # Tried even while down: Redis may be back, and other replicas reading from it already.
        timeout = self._timeout if self.available else min(self._timeout, _TIMEOUT_WHILE_DOWN)
        try:
            async with asyncio.timeout(timeout * 2), self._turns, asyncio.timeout(timeout):
                await self._redis.delete(*keys)
        except (RedisError, OSError) as error:
            raise self._fail(error) from None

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
        self._heartbeat.cancel()
        await asyncio.wait([self._heartbeat])
        with suppress(RedisError, OSError):
            async with asyncio.timeout(self._timeout):
                await self._pool.disconnect()

    async def _command(self, *words: Any) -> Any:
        # Waiting for a connection is load, not an outage, so it is outside the timeout.
        async with self._turns:
            if not self.available:
                raise self._unavailable()
            try:
                async with asyncio.timeout(self._timeout):
                    return await self._redis.execute_command(*words)  # type: ignore[no-untyped-call]
            except ResponseError as error:  # full or read-only, but there
                raise StoreUnavailable(f"Redis refuses a command: {_cause(error)}.") from None
            except (RedisError, OSError) as error:
                raise self._fail(error) from None

    async def _watch(self) -> None:
        # The pool would reconnect in silence. This connection shows even a quick restart.
        connection = self._pool.make_connection()  # type: ignore[no-untyped-call]
        try:
            while True:
                try:
                    await self._beat(connection)
                except (RedisError, OSError) as error:
                    self._fail(error)
                    await connection.disconnect(nowait=True)
                await asyncio.sleep(_HEARTBEAT_SECONDS)
        finally:
            await connection.disconnect(nowait=True)

    async def _beat(self, connection: Any) -> None:
        failures, was_down = self._failures, not self.available
        for command in [("DEL", key) for key in self._reset_keys] if was_down else [("PING",)]:
            async with asyncio.timeout(self._timeout):
                await connection.send_command(*command)
                await connection.read_response()
        if was_down and failures == self._failures:
            await self._pool.disconnect(inuse_connections=False)
            self.available = failures == self._failures
            log.info("redis is back")

    def _fail(self, error: Exception) -> StoreUnavailable:
        self._failures += 1
        self._cause = _cause(error)
        if self.available:
            self.available = False
            log.warning("redis is down", cause=self._cause)
        return self._unavailable()

    def _unavailable(self) -> StoreUnavailable:
        return StoreUnavailable(f"Redis is unreachable: {self._cause}.")


def _cause(error: Exception) -> str:
    """In our own words, since redis-py's may quote the command and its values."""
    if isinstance(error, TimeoutError):
        return "no answer within `redis_timeout`"
    if isinstance(error, AuthenticationError):
        return "the password is refused"
    if isinstance(error, ResponseError):
        return type(error).__name__
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "its TLS certificate is not trusted (see `ca_file`)"
    return "the connection failed"
