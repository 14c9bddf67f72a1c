"""Knows whether Redis is there, and makes up for deletes that never reached it."""

import asyncio
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress
from typing import Any

import structlog
from redis.asyncio import ConnectionPool
from redis.exceptions import (
    AuthenticationError,
    OutOfMemoryError,
    ReadOnlyError,
    RedisError,
    ResponseError,
)

from gateway.store.contract import StoreUnavailable

log = structlog.get_logger()

_Command = tuple[str | int, ...]

_HEARTBEAT_SECONDS = 0.2
_ROLL_CALL_SECONDS = 1
_MISSING_AFTER_SECONDS = 3
# A replica that vanished may have died between a write and its delete. The roll lives as long as
# the key that it guards, and a full Redis, which refuses the SET, is still there.
_ROLL_CALL = """
local readable, roll = pcall(cjson.decode, redis.call('GET', KEYS[2]))
if not readable or type(roll) ~= 'table' then roll = {} end
local now = tonumber(redis.call('TIME')[1])
roll[ARGV[1]] = ARGV[2] == 'here' and now or nil
for replica, seen in pairs(roll) do
  if now - seen > tonumber(ARGV[3]) then
    roll[replica] = nil
    redis.call('DEL', KEYS[1])
  end
end
local lifetime = math.max(redis.call('PTTL', KEYS[1]), 3600000)
redis.pcall('SET', KEYS[2], cjson.encode(roll), 'PX', string.format('%.0f', lifetime))
"""


class RedisHealth:
    """After one failure, Redis counts as down until a heartbeat finds it again.

    `reset_keys` are deleted whenever another delete may have been lost: before Redis counts as
    back, and when a replica has gone missing.
    """

    def __init__(self, pool: ConnectionPool, timeout: float, reset_keys: Sequence[str]) -> None:
        self.available = True
        self.checked = asyncio.Event()  # set once the first heartbeat is over
        self._pool = pool
        # The pool would reconnect in silence. This connection shows even a quick restart.
        self._connection: Any = pool.make_connection()  # type: ignore[no-untyped-call]
        self._timeout = timeout
        self._reset_keys = reset_keys
        self._replica = secrets.token_hex(8)
        self._next_roll_call = 0.0
        self._failures = 0
        self._down_since = 0.0
        self._cause = ""
        self._heartbeat = asyncio.create_task(self._watch())

    def fail(self, error: Exception) -> StoreUnavailable:
        self._failures += 1
        self._cause = cause_of(error)
        if self.available:
            self.available = False
            self._down_since = time.monotonic()
            log.warning("redis is down", cause=self._cause)
        return self.unavailable()

    def unavailable(self) -> StoreUnavailable:
        return StoreUnavailable(f"Redis is unreachable: {self._cause}.")

    async def let_others_notice(self) -> None:
        """Wait until the other replicas know of this outage too, or this one has reset the keys."""
        await asyncio.sleep(max(self._down_since + 2 * _HEARTBEAT_SECONDS - time.monotonic(), 0))

    async def close(self) -> None:
        self._heartbeat.cancel()
        await asyncio.wait([self._heartbeat])
        # With deletes perhaps lost, staying on the roll makes the others reset the keys.
        if self.available and self.checked.is_set():
            with suppress(RedisError, OSError):
                await self._connection.disconnect(nowait=True)  # a reply may be on its way
                await self._send(self._roll_call("leaving"), min(self._timeout, 1))
        await self._connection.disconnect(nowait=True)

    async def _watch(self) -> None:
        while True:
            try:
                await self._beat()
            except (RedisError, OSError) as error:
                self.fail(error)
                await self._connection.disconnect(nowait=True)
            finally:
                self.checked.set()
            await asyncio.sleep(_HEARTBEAT_SECONDS)

    async def _beat(self) -> None:
        if not self.available:
            await self._recover()
        elif time.monotonic() >= self._next_roll_call:
            self._next_roll_call = time.monotonic() + _ROLL_CALL_SECONDS
            await self._send(self._roll_call("here"), self._timeout)
        else:
            await self._send([("PING",)], self._timeout)

    async def _recover(self) -> None:
        failures = self._failures
        resets: list[_Command] = [("DEL", key) for key in self._reset_keys]
        await self._send([*self._roll_call("here"), *resets], self._timeout)
        await self._pool.disconnect(inuse_connections=False)
        if failures == self._failures:
            self.available = True
            log.info("redis is back")

    def _roll_call(self, answer: str) -> list[_Command]:
        arguments = (self._replica, answer, _MISSING_AFTER_SECONDS)
        return [("EVAL", _ROLL_CALL, 2, key, f"{key}:roll", *arguments) for key in self._reset_keys]

    async def _send(self, commands: list[_Command], timeout: float) -> None:
        async with asyncio.timeout(timeout):
            await self._connection.send_packed_command(self._connection.pack_commands(commands))
            for _ in commands:
                await self._connection.read_response()


def cause_of(error: Exception) -> str:
    """In our own words, since redis-py's may quote the command and its values."""
    if isinstance(error, TimeoutError):
        return "no answer within `redis_timeout`"
    if isinstance(error, AuthenticationError):
        return "the password is refused"
    if isinstance(error, OutOfMemoryError):
        return "it has reached its `maxmemory`"
    if isinstance(error, ReadOnlyError):
        return "it is a read-only replica"
    if isinstance(error, ResponseError):
        return type(error).__name__
    if "CERTIFICATE_VERIFY_FAILED" in str(error):
        return "its TLS certificate is not trusted (see `ca_file`)"
    return "the connection failed"
