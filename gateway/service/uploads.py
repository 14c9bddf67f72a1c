"""The one upload operation, which stores a new file or replaces a file's content.

Raw bodies, forms, upload URLs, tus and copies only supply the bytes. This module applies the size
and concurrency limits, the antivirus, idempotency, the path lock and the post-write hooks.
"""

import asyncio
import time
from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import AsyncExitStack, aclosing, asynccontextmanager, suppress
from functools import partial

import msgspec
from msgspec.structs import replace

from adapters.errors import AlreadyExists, GatewayError, NotAFolder, Unsupported
from adapters.ids import Ref
from adapters.model import Attachment, NewFile, decode_attachment
from adapters.names import numbered
from gateway.locks.path_locks import PathTakenError, pipelined_releases
from gateway.runtime.connection import Connection, count_transfer
from gateway.service.event_publishing import publish_processed
from gateway.service.reads import require_version
from gateway.service.writing import fields
from gateway.service.writing.fields import OnConflict as OnConflict
from gateway.service.writing.fields import Upload as Upload
from gateway.service.writing.fields import check_upload as check_upload
from gateway.service.writing.file_records import SingleFileRecord
from gateway.service.writing.idempotency import Commit, IdempotencyRecord, Outcome, no_commit
from gateway.service.writing.locking import deferred_new_file_lock, lock_attachment, lock_name
from gateway.service.writing.post_write_hooks import post_write_hooks
from gateway.service.writing.reconciliation import (
    Reconciliation,
    SentFile,
    earlier_ids,
    record_origin,
)
from gateway.transfer import media_types
from gateway.transfer.content import Check, Incoming, UploadSource, receive

# These callbacks supply what is known only after some bytes have arrived, such as a form's fields.
Describe = Callable[[Incoming], Awaitable[Upload]]
DeclaredType = Callable[[Attachment, Incoming], Awaitable[str | None]]

_MAX_RENAMES = 1000
_STALE_COMMIT_SECONDS = 1  # after a longer wait for the lock, `sent_at` is written again
_FIRST_POLL_SECONDS = 0.2
_MAX_POLL_SECONDS = 2


async def upload_file(
    connection: Connection,
    upload: Upload | Describe,
    source: UploadSource,
    record: IdempotencyRecord | None = None,
    *,
    max_size: int | None = None,
    request: object = None,
    checks: Sequence[Check] = (),
    copied_from: Sequence[Connection] = (),
    to_result: Callable[[Attachment], Attachment] = lambda attachment: attachment,
) -> Outcome:
    """Store a new file, and return the result as JSON. With a `record`, store it only once.

    A repeat must have the same `upload` and the same bytes. If `request` is given, only that must
    be the same. `checks` run before the last chunk is sent, and stop the upload by raising. The
    transfer also counts against the connections in `copied_from`. `to_result` turns the new
    attachment into the result.
    """
    hashed = record is not None
    async with (
        _receive(connection, source, *copied_from, limit=max_size, hashed=hashed) as content,
        pipelined_releases() as pending,
    ):
        wanted = check_upload(
            connection, upload if isinstance(upload, Upload) else await upload(content)
        )
        reconciliation = Reconciliation(connection, wanted, to_result)

        async def write(commit: Commit) -> bytes:
            attempt = _UploadAttempt(connection, wanted, content, record, commit, checks, pending)
            attachment = to_result(await attempt.store())
            if record is None:
                return msgspec.json.encode(attachment)
            return record.encode_result(attachment, content.size)

        if record is None:
            return Outcome(await write(no_commit))
        if request is not None:
            return await record.run(request, write, None, reconciliation)
        return await record.run(("upload", wanted.parameters()), write, content, reconciliation)


async def store_file(connection: Connection, upload: Upload, content: UploadSource) -> Attachment:
    """Store a new file without idempotency, and return its attachment."""
    outcome = await upload_file(connection, upload, content)
    return decode_attachment(outcome.result)


def check_replaceable(connection: Connection, ref: Ref) -> None:
    connection.require(connection.capabilities.replace_content, "replacing a file's content")
    if ref.is_folder:
        raise Unsupported("A folder has no content to replace.")


async def replace_content(
    connection: Connection,
    ref: Ref,
    content_type: str | DeclaredType | None,
    content: UploadSource,
    if_match: Sequence[str] | None = None,
) -> Attachment:
    check_replaceable(connection, ref)
    async with _receive(connection, content) as incoming:
        await _finish_scan(connection, incoming)
        async with lock_attachment(connection, ref, need_store=if_match is not None) as lock:
            if if_match is None:
                current = await connection.adapter.get(ref)
            else:
                current = await require_version(connection, ref, if_match)
                incoming.last_chunk_checks.append(lock.confirm)
            if callable(content_type):
                content_type = await content_type(current, incoming)
            content_type = media_types.essence(content_type) or media_types.detect(
                current.name, await incoming.head(), current.content_type, await incoming.zip_tail()
            )
            async with post_write_hooks(connection, ref) as report:
                stored = await connection.adapter.replace(current, content_type, incoming)
                report.replaced(stored)
        connection.monitor.uploaded.inc(incoming.size)
    return stored


@asynccontextmanager
async def _receive(
    connection: Connection,
    source: UploadSource,
    *others: Connection,
    limit: int | None = None,
    hashed: bool = False,
) -> AsyncIterator[Incoming]:
    """Offer the source as content, and apply the concurrency and size limits and the antivirus."""
    size, scanner = source.size, connection.scanner
    with count_transfer(connection, *others):
        chunks = source.chunks() if scanner is None else scanner.scan_stream(source.chunks(), size)
        if scanner is not None and source.replayable:
            # The source can be read twice, so it is scanned before the vendor gets any of it.
            async with aclosing(chunks):
                async for _ in chunks:
                    pass
            chunks = source.chunks()
        async with receive(
            connection.spool,
            chunks,
            size,
            limit=min(limit or connection.max_upload_size, connection.max_upload_size),
            hashed=hashed,
            expected_size=source.expected_size if size is None else 0,
        ) as content:
            yield content


async def _finish_scan(connection: Connection, content: Incoming) -> None:
    """Scan spooled content before sending it, since a vendor may keep an incomplete file."""
    if connection.scanner is not None and content.replayable:
        await content.finish()


class _UploadAttempt:
    """One attempt to send a new file to the vendor."""

    def __init__(
        self,
        connection: Connection,
        upload: Upload,
        content: Incoming,
        record: IdempotencyRecord | None,
        commit: Commit,
        checks: Sequence[Check],
        pending: list[asyncio.Future[None]],
    ) -> None:
        self._connection = connection
        self._upload = upload
        self._content = content
        self._record = record
        self._commit = commit
        self._checks = checks
        self._pending = pending  # tasks that share a round trip with saving the result
        self._sent = SentFile(
            name=upload.name or "",
            size=content.size,
            sha256="",
            listed=False,
            private=upload.private,
            parent=upload.parent,
            connection=connection.name,
            tenant=connection.tenant,
        )

    async def store(self) -> Attachment:
        connection, content = self._connection, self._content
        file = await self._new_file()
        await _finish_scan(connection, content)
        if connection.capabilities.unique_names:
            content.last_chunk_checks.extend([*self._checks, self._commit_sent])
            attachment = await self._store_under_unique_name(file)
        else:
            attachment = await self._store_under_new_id(file)
        connection.monitor.uploaded.inc(content.size)
        if self._upload.wait and attachment.status == "processing":
            async with connection.changing(file.parent):
                return await _await_processing(connection, attachment, self._upload.wait)
        return attachment

    @property
    def _looks_for_older_files(self) -> bool:
        """Whether to first look for older files that reconciliation could mistake for this one.

        Apps upload in bulk, so an upload with an `Idempotency-Key` saves that call if the vendor's
        dates can tell older files apart.
        """
        if self._record is None or self._upload.minimal:
            return False
        has_dates = "created_after" in self._connection.capabilities.filters
        return isinstance(self._record, SingleFileRecord) or not has_dates

    async def _new_file(self) -> NewFile:
        upload, content = self._upload, self._content
        limits = await fields.check_capacity(self._connection, upload.parent, content.size)
        fields.check_length("description", upload.description, limits.max_description_length)
        name = upload.name or ""
        content_type = media_types.essence(upload.content_type) or media_types.detect(
            name, await content.head(), tail=await content.zip_tail()
        )
        return NewFile(
            parent=upload.parent,
            name=name,
            content_type=fields.accepted_type(limits, content_type),
            private=upload.private,
            read_back=not upload.minimal,
            **{field: getattr(upload, field) or None for field in fields.OPTIONAL_FIELDS},
        )

    async def _commit_sent(self) -> None:
        self._sent.sha256, self._sent.sent_at = self._content.sha256, self._connection.store.now()
        await self._commit(self._sent)

    async def _store_under_new_id(self, file: NewFile) -> Attachment:
        """Store the file on a vendor that chooses its id and lets names repeat."""
        connection, content = self._connection, self._content
        if self._looks_for_older_files:
            self._sent.earlier_ids = await earlier_ids(connection, file.parent, file.name)
            self._sent.listed = True

        async def lock_and_commit() -> None:
            """Take the lock and write the record concurrently, so that they share a round trip."""
            started, committing = time.monotonic(), asyncio.ensure_future(self._commit_sent())
            try:
                await acquire_lock()
            finally:
                await committing
            if time.monotonic() - started > _STALE_COMMIT_SECONDS:
                await self._commit_sent()

        # The caller's checks come second, since their result may change while the lock is awaited.
        content.last_chunk_checks.extend([lock_and_commit, *self._checks])
        async with deferred_new_file_lock(connection, file.parent) as acquire_lock:
            attachment = await self._create(file, Ref(file.parent, ""))
        attempt = self._record.attempt if self._record else ""
        self._pending.append(asyncio.ensure_future(record_origin(connection, attachment, attempt)))
        return attachment

    async def _create(self, file: NewFile, ref: Ref) -> Attachment:
        """Call the adapter. The hooks prepare while bytes flow, and the last chunk waits."""
        async with AsyncExitStack() as stack:
            hooks = post_write_hooks(self._connection, ref)
            preparing = asyncio.ensure_future(stack.enter_async_context(hooks))
            self._content.last_chunk_checks.append(partial(asyncio.shield, preparing))
            try:
                if not self._content.replayable:  # the adapter may write before it reads this body
                    await preparing
                attachment = await self._connection.adapter.upload(file, self._content)
            finally:
                report = await preparing
            return report.created(attachment)

    async def _store_under_unique_name(self, file: NewFile) -> Attachment:
        """Store the file on a vendor whose names are unique, and apply `on_conflict`."""
        on_conflict = self._upload.on_conflict
        renaming = on_conflict == "rename"
        # Trying the name saves a lookup, but a body that is not spooled can be sent only once.
        find_first = on_conflict == "replace" or not self._content.replayable
        for number in range(1, 1 + (_MAX_RENAMES if renaming else 2)):
            name = numbered(file.name, number) if renaming and number > 1 else file.name
            try:
                async with lock_name(
                    self._connection, Ref(file.parent, name), fail_if_taken=renaming
                ):
                    if stored := await self._store_as(replace(file, name=name), find_first):
                        return stored
                if not renaming:
                    break
            except PathTakenError:
                continue
            except NotAFolder:
                raise
            except AlreadyExists:
                if on_conflict == "fail" or self._content.spent:
                    break
                find_first = True
        raise AlreadyExists(
            "This name is taken in the folder. Choose another, or set `on_conflict` to rename or, "
            "for a file, to replace."
        )

    async def _store_as(self, file: NewFile, find_first: bool) -> Attachment | None:
        """Store the file under its name. Return None if that name is taken."""
        connection, content, ref = self._connection, self._content, Ref(file.parent, file.name)
        adapter, existing = connection.adapter, None
        if find_first:
            existing = await adapter.find(file.parent, file.name)
        elif self._looks_for_older_files:
            with suppress(GatewayError):  # the upload will report any real failure
                existing = await adapter.get(ref)
        self._sent.name, self._sent.replaces = file.name, existing is not None
        if existing is None:
            return await self._create(file, ref)
        if self._upload.on_conflict == "replace" and existing.kind == "file":
            async with (
                connection.lock(existing.id),
                post_write_hooks(connection, existing.ref) as report,
            ):
                return report.replaced(await adapter.replace(existing, file.content_type, content))
        return None


async def _await_processing(
    connection: Connection, attachment: Attachment, seconds: float
) -> Attachment:
    pause = _FIRST_POLL_SECONDS
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while attachment.status == "processing":
                await asyncio.sleep(pause)
                pause = min(pause * 2, _MAX_POLL_SECONDS, seconds / 4)
                with suppress(GatewayError):  # the upload has succeeded even if this read fails
                    attachment = await connection.adapter.get(attachment.ref)
    await publish_processed(connection, [attachment])
    return attachment
