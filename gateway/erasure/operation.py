"""Erases the files of one parent. Every step can be repeated, so a repeat finishes what is left."""

import asyncio
from collections.abc import Awaitable, Sequence
from contextlib import aclosing
from datetime import UTC, datetime
from typing import Annotated, Literal

import msgspec
from msgspec import Meta, Struct

from adapters.errors import GatewayError, InvalidRequest, NotFound
from adapters.ids import Ref
from adapters.model import Attachment, Search, Timestamp, timestamp
from gateway.erasure.gateway_data import GatewayData
from gateway.locks.path_locks import PathLock
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Change
from gateway.runtime.gateway import Gateway
from gateway.service.event_publishing import publish_changes
from gateway.service.listing.paging import MAX_LIMIT
from gateway.service.listing.read_your_writes import scan_vendor
from gateway.service.writing.locking import lock_parent
from gateway.store.contract import make_key
from gateway.store.digests import digest

_CONCURRENT_ERASES = 4
_PENDING_EVENTS_SECONDS = 30 * 86400  # how long a repeat can publish events missed in a crash
_OUT_OF_REACH = (
    "Copies under other parents, in exports, and in apps that have read the files or their events",
    "Old data in the backups, persistence files and free disk blocks of Redis and the gateway",
)


class ErasedFile(Struct, omit_defaults=True):
    id: str
    result: Literal["overwritten", "deleted", "failed", "planned"]
    detail: Annotated[str | None, Meta(description="Why it failed.")] = None


class ErasureReceipt(Struct):
    """What was confirmed, and what is left."""

    parent: str
    dry_run: bool
    complete: Annotated[bool, Meta(description="True only if every step was confirmed.")]
    finished_at: Timestamp
    files: list[ErasedFile]
    remains: Annotated[list[str], Meta(description="What this erasure has not removed.")]


def check_parent(connection: Connection, text: str) -> str:
    is_pattern = connection.adapter.parse_wildcard(text) or "*" in text.split("/")
    if is_pattern or connection.adapter.is_root(parent := connection.parse_parent(text)):
        raise InvalidRequest("An erasure takes one `parent`, and never a wildcard or a root.")
    return parent


async def erase(
    gateway: Gateway, connection: Connection, parent: str, *, dry_run: bool
) -> ErasureReceipt:
    erasure = _Erasure(gateway, connection, parent)
    if dry_run:
        await erasure.plan()
    else:
        async with lock_parent(connection, parent) as lock:
            await erasure.run(lock)
    return erasure.receipt(dry_run=dry_run)


class _Erasure:
    def __init__(self, gateway: Gateway, connection: Connection, parent: str) -> None:
        self._connection = connection
        self._parent = parent
        self._gateway_data = GatewayData(gateway, connection, parent)
        # This key holds the ids whose `attachment.deleted` is pending, as a MessagePack array.
        subject = digest(connection.account, connection.tenant, parent)
        self._pending_events_key = make_key(connection.name, "erasure1", subject)
        self._live: dict[str, Attachment] = {}
        self._hidden: dict[str, Attachment] = {}  # files that no list shows, such as deleted ones
        self._is_missing = False
        self._results: dict[str, ErasedFile] = {}
        self._unconfirmed: list[str] = []

    async def plan(self) -> None:
        await self._list()
        self._results = {file.id: ErasedFile(file.id, "planned") for file in self._files()}
        await self._step("Some of the gateway's own data", self._connection.store.require_rewrite())

    async def run(self, lock: PathLock) -> None:
        data = self._gateway_data
        await self._list()
        pending = await self._add_pending_events()
        data.ids = {*pending, *self._hidden}
        # Uploads are stopped first, so that no retry can restore a file after it is erased.
        await self._step("The parent's signed URLs", data.revoke_urls())
        await self._step("Unfinished uploads", data.erase_resumable_uploads())
        await self._step("Idempotency records", data.erase_records())
        async with self._connection.changing(self._parent, whole_tree=self._has_folders):
            await self._erase_at_vendor(lock)
        notes = data.erase_recent_writes(self._live.values(), self._remaining())
        await self._step("The notes of recent writes", notes)
        await self._step("The events of the deletes", self._publish_deletes(pending))
        await self._step("Metadata in the feed", data.erase_events())
        await self._step("The state of the watch", data.erase_watch_state())
        await self._step("Cached metadata", data.erase_cache())
        await self._step("What others wrote meanwhile", lock.confirm())

    def receipt(self, *, dry_run: bool) -> ErasureReceipt:
        if self._is_missing and not self._hidden:
            done = "" if dry_run else " The gateway's own data about it was erased."
            left = "".join(f" Left: {each}" for each in self._unconfirmed)
            raise NotFound(f"The vendor has no such parent.{left or done}")
        failed = [each for each in self._results.values() if each.result == "failed"]
        listed = [self._results[file.id] for file in self._files()]
        ids = "Attachment ids in the log and the feed"
        return ErasureReceipt(
            self._parent,
            dry_run,
            complete=not (dry_run or failed or self._unconfirmed),
            finished_at=timestamp(datetime.now(UTC)),
            files=listed + [each for each in failed if Ref.from_id(each.id).is_folder],
            remains=[
                *dict.fromkeys(self._unconfirmed),
                *self._connection.adapter.erasure_leaves,
                *_OUT_OF_REACH,
                f"{ids}, which hold the paths and names" if self._has_folders else ids,
            ],
        )

    @property
    def _has_folders(self) -> bool:
        return self._connection.capabilities.folders

    def _files(self) -> list[Attachment]:
        return [each for each in (self._live | self._hidden).values() if each.kind == "file"]

    def _is_erased(self, attachment_id: str) -> bool:
        return self._results[attachment_id].result != "failed"

    def _remaining(self) -> list[Attachment]:
        return [each for each in self._live.values() if not self._is_erased(each.id)]

    async def _list(self) -> None:
        search = Search(parents=(self._parent,), recursive=self._has_folders)
        try:
            async with aclosing(scan_vendor(self._connection, search, (), MAX_LIMIT)) as rows:
                self._live = {row.attachment.id: row.attachment async for row in rows}
        except NotFound:
            self._is_missing = True

        async def list_hidden() -> None:
            found = await self._connection.adapter.hidden_files(self._parent)
            self._hidden = {each.id: each for each in found if each.id not in self._live}

        await self._step("Files that were deleted earlier", list_hidden())

    async def _add_pending_events(self) -> list[str]:
        """Save the ids before any delete, since a repeat could no longer list them."""
        [saved] = await self._connection.store.get([self._pending_events_key])
        earlier = msgspec.msgpack.decode(saved, type=list[str]) if saved else []
        # The events of a folder's contents come before that of the folder.
        live = sorted(self._live, key=lambda each: -self._depth(self._live[each]))
        pending = list(dict.fromkeys(earlier + live))
        await self._save_pending_events(pending)
        return pending

    @staticmethod
    def _depth(item: Attachment) -> int:
        return item.parent.count("/")

    async def _publish_deletes(self, pending: Sequence[str]) -> None:
        """Publish the deletes. A failed one stays pending, since the vendor may have applied it."""
        left = {each.id for each in self._remaining()}
        gone = [each for each in pending if each not in left]
        changes = [Change("attachment.deleted", Ref.from_id(each)) for each in gone]
        await publish_changes(self._connection, changes, "gateway")
        await self._save_pending_events([each for each in pending if each in left])

    async def _save_pending_events(self, pending: list[str]) -> None:
        store, key = self._connection.store, self._pending_events_key
        if pending:
            await store.put(
                key, msgspec.msgpack.encode(pending), _PENDING_EVENTS_SECONDS, evictable=False
            )
        else:
            await store.delete([key])

    async def _erase_at_vendor(self, lock: PathLock) -> None:
        concurrency = asyncio.Semaphore(_CONCURRENT_ERASES)

        async def erase_one(item: Attachment) -> None:
            try:
                async with concurrency:
                    await lock.lease.require()
                    result = ErasedFile(item.id, await self._connection.adapter.erase(item))
            except GatewayError as error:
                result = ErasedFile(item.id, "failed", error.detail)
            self._results[item.id] = result

        await asyncio.gather(*map(erase_one, self._files()))
        folders = [each for each in self._live.values() if each.kind == "folder"]
        for folder in sorted(folders, key=self._depth, reverse=True):
            await erase_one(folder)

    async def _step(self, what: str, step: Awaitable[object]) -> None:
        """Run a step, and note its failure for the receipt so that the other steps still run."""
        try:
            await step
        except GatewayError as error:
            self._unconfirmed.append(f"{what}: {error.detail}")
