"""Waits until a write has reached Redis's replicas, so that it would survive a failover."""

import math
import re
import time

from redis.exceptions import ResponseError

from gateway.store.contract import UnconfirmedWriteError
from gateway.store.redis.errors import is_demotion
from gateway.store.redis.topology.connection import RedisConnection, ServerInfo, parse_info

REPLICATION_INFO = ("INFO", "replication")
# A replica that disconnects may be about to take over. After this long, it counts as removed.
_GRACE_SECONDS = 5
_SEARCH_SECONDS = 1  # how long to wait for a replica that may not exist


class Replication:
    """Tracks the replicas of one primary. A primary that never had a replica needs none."""

    def __init__(self, timeout: float) -> None:
        self._timeout = timeout
        self.reset()

    def reset(self) -> None:
        self.problem: str | None = None
        self._replicas: int | None = None  # the highest count within `_GRACE_SECONDS`
        self._all_seen_at = 0.0
        self._last_acknowledged = 0  # the replicas that acknowledged the last write in time

    def is_healthy(self, info: ServerInfo) -> bool:
        """Whether INFO shows all known replicas keeping up, so that `refresh` is not needed."""
        online = count_replicas(info)
        lagging = any(each.get("lag") not in ("0", "1") for each in replicas_in(info))
        if self.problem or lagging or not online == self._replicas == self._last_acknowledged:
            return False
        self._all_seen_at = time.monotonic()
        return True

    async def confirm(self, connection: RedisConnection, info: ServerInfo) -> None:
        """Raise UnconfirmedWriteError unless the connection's writes would survive a failover.

        While a problem is already known, this raises without waiting.
        """
        if self.problem is None:
            await self._wait_for_replicas(connection, info, for_all=False)
        if self.problem is not None:
            raise UnconfirmedWriteError(f"Redis could lose the write: {self.problem}.")

    async def refresh(self, connection: RedisConnection, info: ServerInfo) -> None:
        """Wait for all replicas to acknowledge the connection's writes, and update `problem`."""
        await self._wait_for_replicas(connection, info, for_all=True)

    async def _wait_for_replicas(
        self, connection: RedisConnection, info: ServerInfo, *, for_all: bool
    ) -> None:
        online = count_replicas(info)
        if online is not None:
            expected = online
        else:  # INFO hides the replicas, so only WAIT can count them
            expected = self._replicas or int(for_all or self._replicas is None)
        # Any replica may be the next primary, so a write waits for all except those known to lag.
        wanted = expected if for_all else min(expected, self._last_acknowledged or expected)
        timeout = self._timeout if online or self._replicas else _SEARCH_SECONDS
        acknowledged = await _acknowledged(connection, wanted, timeout) if wanted else 0
        if acknowledged is None:
            self.problem = None
            return
        if online is not None and acknowledged < online:
            online = count_replicas(parse_info(*await connection.exchange([REPLICATION_INFO])))
        present = acknowledged if online is None else online
        self._last_acknowledged = acknowledged
        if self._has_just_lost_one(present):
            self.problem = "a replica has just left, and may be taking over"
        else:
            lagging = wanted and present and not acknowledged
            self.problem = "no replica acknowledges writes" if lagging else None

    def _has_just_lost_one(self, present: int) -> bool:
        now = time.monotonic()
        if present < (self._replicas or 0) and now - self._all_seen_at < _GRACE_SECONDS:
            return True
        self._replicas, self._all_seen_at = present, now
        return False


def replicas_in(info: ServerInfo) -> list[ServerInfo]:
    """Parse each replica's line in INFO into fields such as `ip`, `port`, `state` and `lag`."""
    lines = (value for name, value in info.items() if re.fullmatch(r"slave\d+", name))
    return [dict(re.findall(r"(\w+)=([^,]*)", line)) for line in lines]


def count_replicas(info: ServerInfo) -> int | None:
    """Count the replicas that have finished their first sync. Return None if INFO does not say."""
    replicas = replicas_in(info)
    if info.get("connected_slaves") != str(len(replicas)):
        return None
    return sum(each.get("state") == "online" for each in replicas)


async def _acknowledged(connection: RedisConnection, wanted: int, timeout: float) -> int | None:
    """Return the count from WAIT, or None if WAIT is unavailable, which `check` warns of."""
    [reply] = await connection.exchange([("WAIT", wanted, math.ceil(timeout * 1000))], timeout)
    if is_demotion(reply):
        raise UnconfirmedWriteError("Redis could lose the write: it is no longer the primary.")
    return None if isinstance(reply, ResponseError) else int(reply)
