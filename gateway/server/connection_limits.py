"""Limits the memory of connections with no request in progress, which anyone can open."""

from collections import OrderedDict
from typing import Protocol

MAX_HEAD_SIZE = 64 << 10
MAX_HEADER_LINES = 256
MAX_PIPELINED = 16
MAX_HEAD_SECONDS = 10
_MEMORY_BUDGET = 16 << 20
_CONNECTION_SIZE = 4 << 10
_LINE_SIZE = 160  # the overhead of Python's objects for one header


class Evictable(Protocol):
    def evict(self) -> None: ...


class EvictionQueue:
    """Closes its oldest connections when together they hold more than the memory budget."""

    def __init__(self) -> None:
        self._sizes: OrderedDict[Evictable, int] = OrderedDict()
        self._total = 0

    def add(self, connection: Evictable, head_size: int, header_lines: int) -> None:
        size = _CONNECTION_SIZE + head_size + header_lines * _LINE_SIZE
        self._total += size - self._sizes.get(connection, 0)
        self._sizes[connection] = size
        while self._total > _MEMORY_BUDGET:
            oldest = next(iter(self._sizes))
            self.discard(oldest)
            oldest.evict()

    def discard(self, connection: Evictable) -> None:
        self._total -= self._sizes.pop(connection, 0)


class ConnectionLimits:
    """Keeps two queues, so that a flood of unfinished requests evicts no keep-alive connection."""

    def __init__(self, client_timeout: float) -> None:
        self.head_seconds = min(client_timeout, MAX_HEAD_SECONDS)
        self.unfinished = EvictionQueue()
        self.kept_alive = EvictionQueue()
