"""Stores new files and new content.

Every way in ends here, and brings only a `Source`. This module applies the size and concurrency
limits, the antivirus, idempotency, the path lock and the post-write hooks.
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
from gateway.locks.path_locks import PathTaken, overlapping_releases
from gateway.runtime.connection import Connection, transferring
from gateway.service.announcing import announce_processed
from gateway.service.reads import require_version
from gateway.service.writing import fields
from gateway.service.writing.fields import OnConflict as OnConflict
from gateway.service.writing.fields import Upload as Upload
from gateway.service.writing.fields import check_upload as check_upload
from gateway.service.writing.file_records import FileRecord
from gateway.service.writing.idempotency import Commit, IdempotencyRecord, Outcome, no_commit
from gateway.service.writing.locking import arriving, lock_attachment, lock_name
from gateway.service.writing.post_write_hooks import post_write_hooks
from gateway.service.writing.reconciliation import Reconciliation, Sent, earlier_ids, note_origin
from gateway.transfer import media_types
from gateway.transfer.content import Incoming, Source, receive

# For what is known only once bytes have arrived, such as a form's fields.
Describe = Callable[[Incoming], Awaitable[Upload]]
DeclaredType = Callable[[Attachment, Incoming], Awaitable[str | None]]

_MAX_RENAMES = 1000
_STALE_COMMIT_SECONDS = 1  # a record must say when its file was sent
_FIRST_POLL_SECONDS = 0.2
_LONGEST_POLL_SECONDS = 2


async def upload_file(
    connection: Connection,
    upload: Upload | Describe,
    source: Source,
    record: IdempotencyRecord | None = None,
    *,
    max_size: int | None = None,
    request: object = None,
    copied_from: Sequence[Connection] = (),
    present: Callable[[Attachment], Attachment] = lambda attachment: attachment,
) -> Outcome:
    """Store a new file, and with a `record` store it once. The result is JSON.

    A repeat must have the same `upload` and the same bytes or, if that is given, the same
    `request`. `present` turns the attachment into the result.
    """
    hashed = record is not None
    async with (
        _received(connection, source, *copied_from, limit=max_size, hashed=hashed) as content,
        overlapping_releases() as pending,
    ):
        wanted = check_upload(
            connection, upload if isinstance(upload, Upload) else await upload(content)
        )
        reconciliation = Reconciliation(connection, wanted, present)

        async def write(commit: Commit) -> bytes:
            attempt = _Attempt(connection, wanted, content, record, commit, pending)
            attachment = present(await attempt.store())
            if record is None:
                return msgspec.json.encode(attachment)
            return record.encode_result(attachment, content.size)

        if record is None:
            return Outcome(await write(no_commit))
        if request is not None:
            return await record.run(request, write, None, reconciliation)
        return await record.run(("upload", wanted.parameters()), write, content, reconciliation)


async def store_file(connection: Connection, upload: Upload, content: Source) -> Attachment:
    """`upload_file` for a caller in this process, which needs no idempotency."""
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
    content: Source,
    if_match: Sequence[str] | None = None,
) -> Attachment:
    check_replaceable(connection, ref)
    async with _received(connection, content) as incoming:
        await _await_verdict(connection, incoming)
        async with lock_attachment(connection, ref, need_store=if_match is not None) as lock:
            if if_match is None:
                current = await connection.adapter.get(ref)
            else:
                current = await require_version(connection, ref, if_match)
                incoming.gates.append(lock.confirm)
            if callable(content_type):
                content_type = await content_type(current, incoming)
            content_type = media_types.essence(content_type) or media_types.detect(
                current.name, await incoming.head(), current.content_type, await incoming.zip_tail()
            )
            async with post_write_hooks(connection, ref) as done:
                stored = await connection.adapter.replace(current, content_type, incoming)
                done.replaced(stored)
        connection.monitor.uploaded.inc(incoming.size)
    return stored


@asynccontextmanager
async def _received(
    connection: Connection,
    source: Source,
    *others: Connection,
    limit: int | None = None,
    hashed: bool = False,
) -> AsyncIterator[Incoming]:
    """The source as content: counted as a transfer, limited in size, and scanned."""
    size, scanner = source.size, connection.scanner
    with transferring(connection, *others):
        chunks = source.chunks() if scanner is None else scanner.scan_stream(source.chunks(), size)
        if scanner is not None and source.replayable:
            # It can be read twice, so the vendor need see none of it before the verdict.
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


async def _await_verdict(connection: Connection, content: Incoming) -> None:
    """A lax vendor may keep the start of a file, so what the spool holds is scanned first."""
    if connection.scanner is not None and content.replayable:
        await content.finish()


class _Attempt:
    """One attempt to get a new file to the vendor."""

    def __init__(
        self,
        connection: Connection,
        upload: Upload,
        content: Incoming,
        record: IdempotencyRecord | None,
        commit: Commit,
        pending: list[asyncio.Future[None]],
    ) -> None:
        self._connection = connection
        self._upload = upload
        self._content = content
        self._record = record
        self._commit = commit
        self._pending = pending  # steps that share a round trip with the record's result
        self._sent = Sent(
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
        await _await_verdict(connection, content)
        if connection.capabilities.unique_names:
            content.gates.append(self._commit_sent)
            attachment = await self._store_uniquely(file)
        else:
            attachment = await self._store_under_new_id(file)
        connection.monitor.uploaded.inc(content.size)
        if self._upload.wait and attachment.status == "processing":
            async with connection.changing(file.parent):
                return await _await_processing(connection, attachment, self._upload.wait)
        return attachment

    @property
    def _lists_first(self) -> bool:
        """Whether a call is spent on knowing the parent's older files, should the reply be lost.

        Apps upload in bulk, so with an `Idempotency-Key` the vendor's dates serve instead.
        """
        if self._record is None or self._upload.minimal:
            return False
        has_dates = "created_after" in self._connection.capabilities.filters
        return isinstance(self._record, FileRecord) or not has_dates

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
        connection, content = self._connection, self._content
        if self._lists_first:
            self._sent.earlier_ids = await earlier_ids(connection, file.parent, file.name)
            self._sent.listed = True

        async def lock_and_commit() -> None:
            """Side by side, to share a round trip."""
            started, committing = time.monotonic(), asyncio.ensure_future(self._commit_sent())
            try:
                await lock_arrival()
            finally:
                await committing
            if time.monotonic() - started > _STALE_COMMIT_SECONDS:
                await self._commit_sent()

        content.gates.insert(0, lock_and_commit)  # the other checks must hold after its wait
        async with arriving(connection, file.parent) as lock_arrival:
            attachment = await self._create(file, Ref(file.parent, ""))
        attempt = self._record.attempt if self._record else ""
        self._pending.append(asyncio.ensure_future(note_origin(connection, attachment, attempt)))
        return attachment

    async def _create(self, file: NewFile, ref: Ref) -> Attachment:
        """The hooks prepare while the bytes flow, and the last chunk waits for them."""
        async with AsyncExitStack() as stack:
            hooks = post_write_hooks(self._connection, ref)
            preparing = asyncio.ensure_future(stack.enter_async_context(hooks))
            self._content.gates.append(partial(asyncio.shield, preparing))
            try:
                if not self._content.replayable:  # the adapter may write before such a body
                    await preparing
                attachment = await self._connection.adapter.upload(file, self._content)
            finally:
                done = await preparing
            return done.created(attachment)

    async def _store_uniquely(self, file: NewFile) -> Attachment:
        on_conflict = self._upload.on_conflict
        renaming = on_conflict == "rename"
        # Trying costs less than checking first, but a large body can be tried only once.
        find_first = on_conflict == "replace" or not self._content.replayable
        for number in range(1, 1 + (_MAX_RENAMES if renaming else 2)):
            name = numbered(file.name, number) if renaming and number > 1 else file.name
            try:
                async with lock_name(self._connection, Ref(file.parent, name), if_untaken=renaming):
                    if stored := await self._store_as(replace(file, name=name), find_first):
                        return stored
                if not renaming:
                    break
            except PathTaken:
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
        """None if the name turns out to be taken."""
        connection, content, ref = self._connection, self._content, Ref(file.parent, file.name)
        adapter, existing = connection.adapter, None
        if find_first:
            existing = await adapter.find(file.parent, file.name)
        elif self._lists_first:
            with suppress(GatewayError):  # the upload itself will tell
                existing = await adapter.get(ref)
        self._sent.name, self._sent.replaces = file.name, existing is not None
        if existing is None:
            return await self._create(file, ref)
        if self._upload.on_conflict == "replace" and existing.kind == "file":
            async with (
                connection.lock(existing.id),
                post_write_hooks(connection, existing.ref) as done,
            ):
                return done.replaced(await adapter.replace(existing, file.content_type, content))
        return None


async def _await_processing(
    connection: Connection, attachment: Attachment, seconds: float
) -> Attachment:
    pause = _FIRST_POLL_SECONDS
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while attachment.status == "processing":
                await asyncio.sleep(pause)
                pause = min(pause * 2, _LONGEST_POLL_SECONDS, seconds / 4)
                with suppress(GatewayError):  # the upload stands, whatever this read does
                    attachment = await connection.adapter.get(attachment.ref)
    await announce_processed(connection, [attachment])
    return attachment
