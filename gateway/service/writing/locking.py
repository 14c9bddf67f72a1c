"""Which writes must wait for which.

A write holds its path, and so waits for writes to the same name, to a folder above or to anything
below. Writes to different names run side by side.
"""

import secrets
from collections.abc import AsyncIterator, Sequence
from contextlib import AbstractAsyncContextManager, AsyncExitStack, asynccontextmanager

import msgspec

from adapters.errors import PreconditionFailed
from adapters.ids import Ref
from adapters.model import Attachment
from gateway.locks.path_locks import PathLock, current_path_lock
from gateway.runtime.connection import WAIT_SECONDS, Connection
from gateway.service.reads import read_attachment
from gateway.transfer.content import Incoming

# No name has a control character.
_ARRIVING = "\0arriving"
_MAKING = "\0making"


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
            yield lock
        finally:
            current_path_lock.reset(token)


def lock_name(
    connection: Connection, ref: Ref, *, if_untaken: bool = False
) -> AbstractAsyncContextManager[PathLock]:
    """For something new. A new folder harms nothing below it, so it does not wait for that."""
    path = _path(ref) + (_MAKING if ref.is_folder else "")
    return connection.path_locks.hold(path, wait=WAIT_SECONDS, if_untaken=if_untaken)


@asynccontextmanager
async def arriving(connection: Connection, parent: str, content: Incoming) -> AsyncIterator[None]:
    """A file whose id the vendor chooses can be listed and changed before its upload has ended.

    So from its last chunk on, changes in its parent wait, which keeps its events in order.
    """
    held = False

    async def lock_arrival() -> None:
        nonlocal held
        if not held:
            path = f"{parent}/{_ARRIVING}/{secrets.token_hex(8)}"
            await stack.enter_async_context(connection.path_locks.hold(path, wait=2 * WAIT_SECONDS))
            held = True

    async with AsyncExitStack() as stack:
        if _awaits_arrivals(connection):
            content.gates.append(lock_arrival)
        yield


async def require_version(connection: Connection, ref: Ref, if_match: Sequence[str]) -> Attachment:
    """The attachment, read afresh, if it has one of these ETags. The caller holds its lock."""
    current = await read_attachment(connection, ref, refresh=True)
    if "*" not in if_match and current.etag not in if_match:
        raise PreconditionFailed(
            "If-Match is not the ETag of the attachment as it is now. Nothing was changed."
        )
    return msgspec.json.decode(current.body, type=Attachment)


def _awaits_arrivals(connection: Connection) -> bool:
    return connection.feed is not None and not connection.capabilities.unique_names


def _path(ref: Ref) -> str:
    return f"{ref.parent}/{ref.key}"
