"""Chooses the path locks for each kind of write.

A write locks its path. So it waits for writes to the same name, to a folder above it and to
anything below it. Writes to different names run concurrently.
"""

import asyncio
import secrets
from collections.abc import AsyncIterator, Awaitable, Callable, Iterator, Sequence
from contextlib import AsyncExitStack, asynccontextmanager, contextmanager
from contextvars import ContextVar

from adapters.ids import Ref
from gateway.locks.lease import lock_busy_error
from gateway.locks.path_locks import PathLock, current_path_lock
from gateway.runtime.connection import LOCK_WAIT_SECONDS, Connection

# These path segments cannot collide with a name, since names have no control characters.
_NEW_FILES = "\0arriving"
_NEW_FOLDER = "\0making"
_BRIEF_WAIT_SECONDS = 2

_write_locks: ContextVar[Sequence[PathLock]] = ContextVar("write_locks", default=())


@asynccontextmanager
async def lock_attachment(
    connection: Connection, ref: Ref, destination: Ref | None = None, *, need_store: bool = False
) -> AsyncIterator[PathLock]:
    """Lock an attachment. Earlier writes to it have then ended, and their events are published."""
    if _waits_for_new_files(connection):
        async with connection.path_locks.hold(f"{ref.parent}/{_NEW_FILES}", wait=LOCK_WAIT_SECONDS):
            pass
    paths = [_path(each) for each in (ref, destination) if each]
    async with (
        connection.path_locks.hold(*paths, wait=LOCK_WAIT_SECONDS, need_store=need_store) as lock,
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
    """Lock an attachment for a reader. It gives up soon, since writes would queue behind it."""
    async with AsyncExitStack() as stack:
        try:
            async with asyncio.timeout(_BRIEF_WAIT_SECONDS):
                lock = await stack.enter_async_context(
                    lock_attachment(connection, ref, need_store=True)
                )
        except TimeoutError:
            raise lock_busy_error() from None
        yield lock


@asynccontextmanager
async def lock_name(
    connection: Connection, ref: Ref, *, fail_if_taken: bool = False
) -> AsyncIterator[PathLock]:
    """Lock the name of a new file or folder. A new folder does not wait for writes below it."""
    path = _path(ref) + (_NEW_FOLDER if ref.is_folder else "")
    async with connection.path_locks.hold(
        path, wait=LOCK_WAIT_SECONDS, fail_if_taken=fail_if_taken
    ) as lock:
        with _writing_under([lock]):
            yield lock


@asynccontextmanager
async def lock_parent(connection: Connection, parent: str) -> AsyncIterator[PathLock]:
    """Lock a whole parent against all other writes."""
    async with connection.path_locks.hold(parent, wait=LOCK_WAIT_SECONDS, need_store=True) as lock:
        with _writing_under([lock]):
            yield lock


@asynccontextmanager
async def deferred_new_file_lock(
    connection: Connection, parent: str
) -> AsyncIterator[Callable[[], Awaitable[None]]]:
    """Yield a function that takes the lock of a new file whose id the vendor chooses.

    Such a file can be listed and changed before its upload has returned. So the upload calls the
    function before its last chunk. From then until the block ends, changes in the parent wait,
    which keeps the file's events in order. The function itself waits for an erasure of the parent.
    """
    locks: list[PathLock] = []  # filled by the task that sends the content

    async def acquire() -> None:
        if not locks:
            path = f"{parent}/{_NEW_FILES}/{secrets.token_hex(8)}"
            holding = connection.path_locks.hold(path, wait=2 * LOCK_WAIT_SECONDS)
            locks.append(await stack.enter_async_context(holding))

    async with AsyncExitStack() as stack:
        with _writing_under(locks):
            yield acquire


def locked_until() -> float | None:
    """Return the time.monotonic() until which the current write is sure to hold its path locks."""
    return min((lock.lease.expires_at for lock in _write_locks.get()), default=None)


@contextmanager
def _writing_under(locks: Sequence[PathLock]) -> Iterator[None]:
    token = _write_locks.set(locks)
    try:
        yield
    finally:
        _write_locks.reset(token)


def _waits_for_new_files(connection: Connection) -> bool:
    return connection.feed is not None and not connection.capabilities.unique_names


def _path(ref: Ref) -> str:
    return f"{ref.parent}/{ref.key}"
