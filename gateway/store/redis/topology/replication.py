"""Makes sure that a write would outlast a failover."""

import math
import re
import time

from redis.asyncio.connection import AbstractConnection
from redis.exceptions import ResponseError

from gateway.store.contract import Unconfirmed
from gateway.store.redis.errors import is_denial
from gateway.store.redis.topology.wire import Facts, exchange, read_info

# A replica that leaves may be about to take over. After this long it is taken to be gone for good.
_GRACE_SECONDS = 5
_SEARCH_MILLISECONDS = 1000  # for a replica that may not exist


class Replication:
    """What is known of one primary's replicas. A primary that never had one needs none."""

    def __init__(self, patience: float) -> None:
        self.trouble: str | None = None
        self._patience_ms = math.ceil(patience * 1000)
        self._replicas: int | None = None  # the most that were there within the grace
        self._all_seen_at = 0.0
        self._prompt = 0  # how many acknowledged the last write in time

    async def confirm(self, connection: AbstractConnection) -> None:
        """Raise Unconfirmed unless the connection's writes are safe. While none is, at once."""
        if self.trouble is None:
            await self._wait(connection, for_all=False)
        if self.trouble is not None:
            raise Unconfirmed(f"Redis could lose the write: {self.trouble}.")

    async def review(self, connection: AbstractConnection) -> None:
        await self._wait(connection, for_all=True)

    async def _wait(self, connection: AbstractConnection, *, for_all: bool) -> None:
        online = count_replicas(await read_info(connection, "replication"))
        if online is not None:
            expected = online
        else:  # only WAIT can tell
            expected = self._replicas or int(for_all or self._replicas is None)
        # Any replica may be the next primary, so each is waited for, but for one that lags.
        wanted = expected if for_all else min(expected, self._prompt or expected)
        patience = self._patience_ms if online or self._replicas else _SEARCH_MILLISECONDS
        acknowledged = await _acknowledged(connection, wanted, patience) if wanted else 0
        if acknowledged is None:
            self.trouble = None
            return
        if online is not None and acknowledged < online:
            online = count_replicas(await read_info(connection, "replication"))
        present = acknowledged if online is None else online
        self._prompt = acknowledged
        if self._has_just_lost_one(present):
            self.trouble = "a replica has just left, and may be taking over"
        else:
            lagging = wanted and present and not acknowledged
            self.trouble = "no replica acknowledges writes" if lagging else None

    def _has_just_lost_one(self, present: int) -> bool:
        now = time.monotonic()
        if present < (self._replicas or 0) and now - self._all_seen_at < _GRACE_SECONDS:
            return True
        self._replicas, self._all_seen_at = present, now
        return False


def count_replicas(facts: Facts) -> int | None:
    """Those that have finished their first copy. None if the server does not tell."""
    if "connected_slaves" not in facts:
        return None
    states = [value for name, value in facts.items() if re.fullmatch(r"slave\d+", name)]
    if len(states) != int(facts["connected_slaves"]):
        return None
    return sum("state=online" in state for state in states)


async def _acknowledged(
    connection: AbstractConnection, wanted: int, patience_ms: int
) -> int | None:
    """None where WAIT is denied, which `check` and the log tell."""
    [reply] = await exchange(connection, [("WAIT", wanted, patience_ms)])
    if is_denial(reply):
        return None
    if isinstance(reply, ResponseError):
        raise Unconfirmed("Redis could lose the write: it is no longer the primary.")
    return int(reply)
