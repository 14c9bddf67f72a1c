"""Which writes must wait for which.

A write holds its path, and so waits for writes to the same name, to a folder above or to anything
below. Writes to different names run side by side.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from contextvars import ContextVar

from adapters.ids import Ref
from gateway.locks.lease import busy
from gateway.locks.path_locks import PathLock, current_path_lock
from gateway.runtime.connection import WAIT_SECONDS, Connection

# No name has a control character.
_ARRIVING = "\0arriving"
_MAKING = "\0making"
_BRIEF_WAIT_SECONDS = 2

_write_locks: ContextVar[Sequence[PathLock]] = ContextVar("write_locks", default=())


@asynccontextmanager
async def lock_attachment(
    connection: Connection, ref: Ref, destination: Ref | None = None, *, need_store: bool = False
) -> AsyncIterator[PathLock]:
    """Inside, no write to the attachment is under way, and earlier ones are in the feed."""
    if _awaits_arrivals(connection):
        async with connection.path_locks.hold(f"{ref.parent}/{_ARRIVING}", wait=WAIT_SECONDS):
            pass
    paths = [_path(each) for each in (ref, destination) if each]
    async with (
        connection.path_locks.hold(*paths, wait=WAIT_SECONDS, need_store=need_store) as lock,
        connection.lock(ref.id),  # the only lock that a replica of release 0.1 takes
    ):
        token = current_path_lock.set(lock)
        try:
            with _writing_under([lock]):
                yield lock
        finally:
            current_path_lock.reset(token)


@asynccontextmanager
async def lock_briefly(connection: Connection, ref: Ref) -> AsyncIterator[PathLock]:
    """For an observer, who gives up soon, since callers' writes would queue behind it."""
    async with AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_BRIEF_WAIT_SECONDS):
                lock = await stack.enter_async_context(
                    lock_attachment(connection, ref, need_store=True)
                )
        except TimeoutError:
            raise busy() from None
        yield lock


@asynccontextmanager
async def lock_name(
    connection: Connection, ref: Ref, *, if_untaken: bool = False
) -> AsyncIterator[PathLock]:
    """For something new. A new folder harms nothing below it, so it does not wait for that."""
    path = _path(ref) + (_MAKING if ref.is_folder else "")
    async with connection.path_locks.hold(path, wait=WAIT_SECONDS, if_untaken=if_untaken) as lock:
        with _writing_under([lock]):
            yield lock


@asynccontextmanager
async def lock_parent(connection: Connection, parent: str) -> AsyncIterator[PathLock]:
    """Inside, no other write to the parent is under way."""
    async with connection.path_locks.hold(parent, wait=WAIT_SECONDS, need_store=True) as lock:
        with _writing_under([lock]):
            yield lock


@asynccontextmanager
async def arriving(
    connection: Connection, parent: str
) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """A file whose id the vendor chooses can be listed and changed before its upload has ended.

    This yields a step for before the last chunk. From then until the block ends, changes in the
    parent wait, which keeps the file's events in order. The step also waits for an erasure.
    """
    held: list[PathLock] = []  # filled by the task that sends the content

    async def lock_arrival() -> None:
        if not held:
            path = f"{parent}/{_ARRIVING}/{secrets.token_hex(8)}"
            holding = connection.path_locks.hold(path, wait=2 * WAIT_SECONDS)
            held.append(await stack.enter_async_context(holding))

    async with AsyncExitStack() as stack:
        with _writing_under(held):
            yield lock_arrival


def locked_until() -> float | None:
    """Until when, by time.monotonic(), the current write is sure to have been alone on its path."""
    return min((lock.lease.expires_at for lock in _write_locks.get()), default=None)


@contextmanager
def _writing_under(locks: Sequence[PathLock]) -> Iterator[None]:
    token = _write_locks.set(locks)
    try:
        yield
    finally:
        _write_locks.reset(token)


def _awaits_arrivals(connection: Connection) -> bool:
    return connection.feed is not None and not connection.capabilities.unique_names


def _path(ref: Ref) -> str:
    return f"{ref.parent}/{ref.key}"
