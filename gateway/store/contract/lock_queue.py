"""The queue behind path locks, in which a write waits only for those with overlapping paths.

A path ends in a slash and has no space. Two paths overlap if one begins with the other.

The list of paths may also hold labels, which begin with `@`. If two entries both have labels, they
conflict only if they share one. Release 0.2 takes a label for a path that overlaps none of its own.
"""

from collections.abc import Sequence
from enum import IntEnum
from typing import Protocol


class Conflict(IntEnum):
    NONE = 0
    NESTED = 1  # behind a write above or below
    SAME = 2  # behind a write to the very same path


class LockQueue(Protocol):
    """The entry of a replica that dies expires after the queue's `lease`."""

    async def join(self, ticket: str, paths: Sequence[str]) -> Conflict:
        """Enter the queue, or stay in it. The lock is held once there is no conflict."""

    async def extend(self, ticket: str, paths: Sequence[str]) -> bool:
        """Keep a held lock. False if its entry had been lost, and is now back."""

    async def leave(self, ticket: str) -> None: ...
