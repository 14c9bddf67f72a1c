"""The queue behind path locks, in which a write waits only for those with overlapping paths.

A path ends in a slash and contains no space. Two paths overlap if one begins with the other.

The list of paths may also hold labels, which begin with `@`. Two entries that both have labels
conflict only if they share a label. Release 0.2 reads a label as a path that overlaps none of its
own.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol


class Conflict(IntEnum):
    NONE = 0
    NESTED = 1  # an earlier entry has a path above or below this one
    SAME = 2  # an earlier entry has the same path


class LockQueue(Protocol):
    """A `ticket` names one entry. If a replica dies, its entries expire after the `lease`."""

    async def join(self, ticket: str, paths: Sequence[str]) -> Conflict:
        """Enter the queue, or stay in it. The lock is held once there is no conflict."""

    async def extend(self, ticket: str, paths: Sequence[str]) -> bool:
        """Renew a held lock. Return False if its entry was lost and had to be added again."""

    async def leave(self, ticket: str) -> None: ...
