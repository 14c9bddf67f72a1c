"""Finds the primaries of a cluster."""

import asyncio
import random
import time
from collections import Counter
from collections.abc import Iterable
from contextlib import suppress
from typing import Any

from redis.asyncio import ConnectionPool
from redis.crc import REDIS_CLUSTER_HASH_SLOTS

from gateway.store.redis.errors import REDIS_ERRORS, DiagnosedError, is_error_reply
from gateway.store.redis.topology.connection import Address, RedisConnection, ServerInfo, last_reply
from gateway.store.redis.topology.locators import Layout, Locator
from gateway.store.redis.topology.replication import count_replicas, replicas_in

_NODES_ASKED = 8  # in addition to the hosts in the URL
_REFRESH_SECONDS = 60
_REFRESH_WITHOUT_INFO_SECONDS = 2

_Ranges = tuple[tuple[int, int, Address], ...]  # the first and last slot, and their primary


class ClusterLocator(Locator):
    """Asks the hosts in the URL, and also some of the nodes that it has discovered.

    Both are needed, because nodes change their addresses and the URL's hosts may be removed. After
    a failover, only a former replica may be left to ask. CLUSTER SLOTS omits a replica that is new
    or has had nothing to copy, so replicas are also discovered through INFO.
    """

    follows_redirects = True

    def __init__(
        self, hosts: tuple[Address, ...], template: ConnectionPool, timeout: float
    ) -> None:
        self._hosts = hosts
        self._template = template
        self._timeout = timeout
        self._nodes: set[Address] = set()
        self._replicas: set[Address] = set()
        self._located_at = 0.0

    async def locate(self) -> Layout:
        self._located_at = time.monotonic()
        others = list((self._nodes | self._replicas) - set(self._hosts))
        asked = [*self._hosts, *random.sample(others, min(len(others), _NODES_ASKED))]
        outcomes = await asyncio.gather(*map(self._ask, asked))
        views = [each for each in outcomes if not isinstance(each, Exception)]
        if not views:
            errors = [each for each in outcomes if isinstance(each, Exception)]
            raise next(filter(is_error_reply, errors), errors[0])
        # A node that is behind or cut off reports a different layout, so the most common one wins.
        votes = Counter(ranges for ranges, _ in views if _covers_all_slots(ranges))
        if not votes:
            raise DiagnosedError("some of the cluster's slots have no primary")
        [(chosen, _)] = votes.most_common(1)
        self._nodes = {node for ranges, nodes in views if ranges == chosen for node in nodes}
        return [primary for first, last, primary in chosen for _ in range(first, last + 1)]

    async def refresh(self, primaries: Iterable[ServerInfo]) -> None:
        primaries = list(primaries)
        with suppress(KeyError, ValueError):
            found = {(r["ip"], int(r["port"])) for each in primaries for r in replicas_in(each)}
            # A replica that leaves may be taking over, so it is kept until others are known.
            self._replicas = found or self._replicas
        informed = None not in map(count_replicas, primaries)
        interval = _REFRESH_SECONDS if informed else _REFRESH_WITHOUT_INFO_SECONDS
        if time.monotonic() - self._located_at > interval:
            with suppress(*REDIS_ERRORS):
                await self.locate()

    async def _ask(self, node: Address) -> tuple[_Ranges, set[Address]] | Exception:
        connection = RedisConnection(self._template, node, self._timeout)
        try:
            slots = last_reply(await connection.open(("CLUSTER", "SLOTS")))
        except REDIS_ERRORS as error:
            return error
        finally:
            await connection.close()

        def address(server: list[Any]) -> Address:
            # A node that does not know its own address is at the one through which it was reached.
            return node[0] if server[0] in (None, b"", b"?") else server[0].decode(), server[1]

        ranges = tuple(sorted((first, last, address(owner)) for first, last, owner, *_ in slots))
        return ranges, {address(server) for each in slots for server in each[2:]}


def _covers_all_slots(ranges: _Ranges) -> bool:
    return sum(last - first + 1 for first, last, _ in ranges) == REDIS_CLUSTER_HASH_SLOTS
