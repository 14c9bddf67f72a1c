"""Makes sure that a write would outlast a failover."""

import math
import re
import time

from redis.exceptions import ResponseError

from gateway.store.contract import Unconfirmed
from gateway.store.redis.errors import is_demotion
from gateway.store.redis.topology.wire import Connection, Facts, parse_info

REPLICATION_INFO = ("INFO", "replication")
# A replica that leaves may be about to take over. After this long it is taken to be gone for good.
_GRACE_SECONDS = 5
_SEARCH_SECONDS = 1  # for a replica that may not exist


class Replication:
    """What is known of one primary's replicas. A primary that never had one needs none."""

    def __init__(self, patience: float) -> None:
        self._patience = patience
        self.forget()

    def forget(self) -> None:
        self.trouble: str | None = None
        self._replicas: int | None = None  # the most that were there within the grace
        self._all_seen_at = 0.0
        self._prompt = 0  # how many acknowledged the last write in time

    def is_sound(self, facts: Facts) -> bool:
        """Whether INFO shows the known replicas keeping up, so that no WAIT needs to try them."""
        online = count_replicas(facts)
        lagging = any(each.get("lag") not in ("0", "1") for each in replicas_in(facts))
        if self.trouble or lagging or not online == self._replicas == self._prompt:
            return False
        self._all_seen_at = time.monotonic()
        return True

    async def confirm(self, connection: Connection, facts: Facts) -> None:
        """Raise Unconfirmed unless the connection's writes are safe. While none is, at once."""
        if self.trouble is None:
            await self._wait(connection, facts, for_all=False)
        if self.trouble is not None:
            raise Unconfirmed(f"Redis could lose the write: {self.trouble}.")

    async def review(self, connection: Connection, facts: Facts) -> None:
        await self._wait(connection, facts, for_all=True)

    async def _wait(self, connection: Connection, facts: Facts, *, for_all: bool) -> None:
        online = count_replicas(facts)
        if online is not None:
            expected = online
        else:  # only WAIT can tell
            expected = self._replicas or int(for_all or self._replicas is None)
        # Any replica may be the next primary, so each is waited for, but for one that lags.
        wanted = expected if for_all else min(expected, self._prompt or expected)
        patience = self._patience if online or self._replicas else _SEARCH_SECONDS
        acknowledged = await _acknowledged(connection, wanted, patience) if wanted else 0
        if acknowledged is None:
            self.trouble = None
            return
        if online is not None and acknowledged < online:
            online = count_replicas(parse_info(*await connection.exchange([REPLICATION_INFO])))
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


def replicas_in(facts: Facts) -> list[Facts]:
    """The fields of each replica's line in INFO, such as `ip`, `port`, `state` and `lag`."""
    lines = (value for name, value in facts.items() if re.fullmatch(r"slave\d+", name))
    return [dict(re.findall(r"(\w+)=([^,]*)", line)) for line in lines]


def count_replicas(facts: Facts) -> int | None:
    """Those that have finished their first copy. None if the server does not tell."""
    replicas = replicas_in(facts)
    if facts.get("connected_slaves") != str(len(replicas)):
        return None
    return sum(each.get("state") == "online" for each in replicas)


async def _acknowledged(connection: Connection, wanted: int, patience: float) -> int | None:
    """None where WAIT is denied or does not exist, which `check` and the log tell."""
    [reply] = await connection.exchange([("WAIT", wanted, math.ceil(patience * 1000))], patience)
    if is_demotion(reply):
        raise Unconfirmed("Redis could lose the write: it is no longer the primary.")
    return None if isinstance(reply, ResponseError) else int(reply)
