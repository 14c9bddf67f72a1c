"""Resumable uploads by tus. The parts are collected on disk, and then uploaded as one file."""

import asyncio
import hashlib
import secrets
import time
from contextlib import ExitStack, aclosing, suppress
from functools import partial
from typing import Any

import msgspec

from adapters.errors import (
    GatewayError,
    IdempotencyKeyReused,
    Infected,
    InProgress,
    TooLarge,
    Unavailable,
    Unsupported,
    UnsupportedMediaType,
)
from gateway.runtime.connection import Connection, count_transfer
from gateway.runtime.gateway import Gateway
from gateway.service.upload_urls import UploadUrl
from gateway.service.uploads import Upload, upload_file
from gateway.service.writing.file_records import SingleFileRecord, StoredFile
from gateway.service.writing.idempotency import Outcome
from gateway.service.writing.preflight import max_file_size, preflight
from gateway.store.digests import digest
from gateway.transfer.content import Chunks, UploadSource, check_size
from gateway.transfer.tus.directory import LIFETIME
from gateway.transfer.tus.record import (
    OffsetMismatchError,
    TusFiles,
    TusState,
    TusTerms,
    UploadNotFoundError,
    wrong_offset,
)
from gateway.transfer.tus.writer import CHECKPOINT_SECONDS, TusWriter, check_end

_READ_SIZE = 1 << 20
_MAX_UPLOADS_PER_URL = 8
_HEAD_SIZE = 64 << 10
_FILE_REJECTIONS = (Infected, TooLarge, UnsupportedMediaType)


class TusDisabledError(Unsupported):
    def __init__(self) -> None:
        super().__init__("Resumable uploads are off. Set `upload_dir` in the gateway's settings.")


class TusUploads:
    """The uploads of one owner: a client with its vendor token, or an upload URL."""

    def __init__(
        self, gateway: Gateway, connection: Connection, client: str, url: UploadUrl | None = None
    ) -> None:
        if gateway.upload_directory is None:
            raise TusDisabledError
        self._directory = gateway.upload_directory
        self._connection = connection
        self._url = url
        self._share = digest(client)
        account = (connection.name, connection.account, connection.tenant)
        self._owner = digest(client, account, url and url.record.name)
        self._max_file_size = min(
            max_file_size(connection), (url.max_size if url else connection.max_upload_size)
        )

    @property
    def max_size(self) -> int:
        return min(self._max_file_size, self._directory.quota.share)

    async def create(
        self, upload: Upload, length: int, metadata: str, key: str | None, first_size: int
    ) -> str:
        """Create an upload, and return its id. A repeat with the same `key` gets the same upload.

        `first_size` is the size of the body that comes with the creation request.
        """
        check_size(length, self._max_file_size)
        self._directory.quota.check_length(length)
        if key is None:
            return await self._create(secrets.token_hex(16), upload, length, metadata)
        upload_id = digest(self._owner, key)
        async with self._connection.lock("resumable", upload_id, need_store=True):
            try:
                terms = (await self._directory.load(upload_id, self._owner)).terms
            except UploadNotFoundError:
                head_size = min(first_size or _HEAD_SIZE, length)
                return await self._create(upload_id, upload, length, metadata, head_size)
        if (terms.length, upload_of(terms)) != (length, upload):
            raise _key_reused()
        return upload_id

    async def inspect(self, upload_id: str) -> TusState:
        _, files = await self._load(upload_id)
        state = await self._directory.run(files.report_state)
        if state.offset < 0:  # an empty file has no offset until the vendor has stored it
            raise UploadNotFoundError
        return state

    async def append(self, upload_id: str, offset: int, body: Chunks, size: int | None) -> TusState:
        """Append bytes. Store the file if they are its last, or a repeat of its last."""
        state, files = await self._load(upload_id)
        length, progress = state.terms.length, state.progress
        if offset == 0 and state.terms.head_size and progress.offset and progress.reported != 0:
            # The client restarted from 0 with its key. A 409 makes it resume at the stored offset,
            # so first make sure that it is sending the same file.
            if (
                await self._compare(upload_id, state, files, body) < length
                or not state.has_all_bytes
            ):
                raise wrong_offset(state)
        elif state.has_all_bytes:
            if offset > length or (size is not None and offset + size != length):
                raise wrong_offset(state)
            await self._verify_repeat(state, files, offset, body)
        else:
            if offset not in (state.progress.offset, state.progress.reported):
                raise wrong_offset(state)
            check_end(offset + (size or 0), length)
            state.progress.offset = await self._write(files, offset, length, body)
        if state.has_all_bytes and state.attachment_id is None:
            return await self._finish(upload_id)
        return state

    async def compare_repeat(self, upload_id: str, body: Chunks) -> bool:
        """Compare the body of a repeated creation with the bytes that the upload already has.

        If it has none, return False and leave the body unread.
        """
        state, files = await self._load(upload_id)
        if not state.progress.offset:
            return False
        size = await self._compare(upload_id, state, files, body)
        if state.attachment_id is not None and size < state.terms.head_size:
            raise _key_reused()
        return True

    async def finish_if_whole(self, upload_id: str) -> TusState:
        state = await self.inspect(upload_id)
        return await self._finish(upload_id) if state.has_all_bytes else state

    async def end(self, upload_id: str) -> None:
        """Remove the upload. A file that the vendor already has stays there."""
        await self._load(upload_id)
        async with self._connection.lock("resumable", upload_id):
            _, files = await self._load(upload_id)
            await self._directory.remove(files)

    async def _create(
        self, upload_id: str, upload: Upload, length: int, metadata: str, head_size: int = 0
    ) -> str:
        if self._url is None:
            await preflight(self._connection, upload, length)
        elif not await self._url.record.is_used(length):
            await self._url.record.require_unused_marker()
            if await self._url.record.admit_check():
                await preflight(self._connection, upload, length)
        expires_at = time.time() + LIFETIME
        terms = TusTerms(
            owner=self._owner,
            share=self._share,
            length=length,
            expires_at=min(expires_at, self._url.record.expires_at) if self._url else expires_at,
            parameters=_parameters_of(upload),
            metadata=metadata,
            head_size=head_size,
            connection=self._connection.name,
            tenant=self._connection.tenant,
        )
        await self._directory.create(upload_id, terms, _MAX_UPLOADS_PER_URL if self._url else None)
        return upload_id

    async def _load(self, upload_id: str) -> tuple[TusState, TusFiles]:
        state = await self._directory.load(upload_id, self._owner)
        if not self._connection.in_scope(state.terms.parameters["parent"]):
            raise UploadNotFoundError
        return state, self._directory.files(upload_id, state.terms)

    async def _write(self, files: TusFiles, offset: int, length: int, body: Chunks) -> int:
        writer = TusWriter(self._directory, files, offset, length)
        displaced = await writer.take_over()
        with ExitStack() as stack:
            try:
                stack.enter_context(count_transfer(self._connection))
            except Unavailable:
                if not displaced:
                    raise
                await asyncio.sleep(3 * CHECKPOINT_SECONDS)  # until the displaced request has ended
                stack.enter_context(count_transfer(self._connection))
            await writer.write(body)
        return writer.offset

    async def _compare(self, upload_id: str, state: TusState, files: TusFiles, body: Chunks) -> int:
        """Read a body that starts at offset 0, and return its size. Raise if it is another file."""
        terms, size = state.terms, 0
        head, whole = hashlib.sha256(), hashlib.sha256()
        async with aclosing(body):
            async for chunk in body:
                check_end(size + len(chunk), terms.length)
                if state.attachment_id is not None:
                    head.update(chunk[: max(terms.head_size - size, 0)])
                    whole.update(chunk)
                elif overlap := chunk[: max(state.progress.offset - size, 0)]:
                    try:
                        stored = await self._directory.run(files.read, size, len(overlap))
                    except UploadNotFoundError:
                        raise InProgress(
                            "The upload has just ended. Try again.", retry_after=1
                        ) from None
                    if overlap != stored:
                        raise _key_reused()
                size += len(chunk)
        if size >= terms.head_size and state.head_sha256 not in (None, head.hexdigest()):
            raise _key_reused()
        if size == terms.length and state.attachment_id is not None:
            entry = await self._record(upload_id, terms).finished()
            if entry is not None and entry.content != whole.hexdigest():
                raise _key_reused()
        return size

    async def _verify_repeat(
        self, state: TusState, files: TusFiles, offset: int, body: Chunks
    ) -> None:
        """Compare a repeated last part, and write nothing: the vendor may be getting the bytes."""
        async with aclosing(body):
            async for chunk in body:
                check_end(offset + len(chunk), state.terms.length)
                # The bytes are removed as soon as the file is stored.
                with suppress(UploadNotFoundError):
                    if state.attachment_id is None and chunk != await self._directory.run(
                        files.read, offset, len(chunk)
                    ):
                        raise OffsetMismatchError(
                            "The upload already has other bytes at this offset."
                        )
                offset += len(chunk)
        if offset != state.terms.length:
            raise wrong_offset(state)

    async def _finish(self, upload_id: str) -> TusState:
        async with self._connection.lock("resumable", upload_id):
            state, files = await self._load(upload_id)
            if state.attachment_id is not None:
                return state
            try:
                outcome = await self._store(upload_id, state.terms, files)
            except _FILE_REJECTIONS:
                await self._directory.remove(files)
                raise
            state.attachment_id = msgspec.json.decode(outcome.result, type=StoredFile).id
            with suppress(GatewayError):  # a repeat can get the result from the idempotency record
                head_sha256 = await self._sha256(files, state.terms.head_size)
                await self._directory.run(files.finish, state.attachment_id, head_sha256)
                # A repeat still counts against its URL, or a sender could pile up records.
                if self._url and outcome.replayed:
                    await self._directory.reserve_empty(upload_id, state.terms)
                await self._directory.remove_bytes(files)
            return state

    async def _store(self, upload_id: str, terms: TusTerms, files: TusFiles) -> Outcome:
        upload = upload_of(terms)
        source = UploadSource(
            partial(self._chunks, files, terms.length), terms.length, replayable=True
        )
        # An erasure may remove the upload while this request waits for its path lock.
        checks = [partial(self._load, upload_id)]
        if self._url is not None:
            return await self._url.store(upload, source, checks)
        record = self._record(upload_id, terms)
        return await upload_file(self._connection, upload, source, record, checks=checks)

    def _record(self, upload_id: str, terms: TusTerms) -> SingleFileRecord:
        if self._url is not None:
            return self._url.record
        return SingleFileRecord(
            self._connection, digest(upload_id, terms.expires_at), terms.expires_at
        )

    async def _sha256(self, files: TusFiles, length: int) -> str | None:
        sha256 = hashlib.sha256()
        async for chunk in self._chunks(files, length):
            sha256.update(chunk)
        return sha256.hexdigest() if length else None

    async def _chunks(self, files: TusFiles, length: int) -> Chunks:
        for offset in range(0, length, _READ_SIZE):
            yield await self._directory.run(files.read, offset, min(_READ_SIZE, length - offset))


def _key_reused() -> IdempotencyKeyReused:
    return IdempotencyKeyReused("This Idempotency-Key made another upload. Use a new key.")


def _parameters_of(upload: Upload) -> dict[str, Any]:
    """Encode a private upload in format 2, which release 0.2 fails on instead of publishing it."""
    if not upload.private:
        return upload.parameters()
    return {"parent": upload.parent, "on_conflict": "see v2", "v2": upload.parameters()}


def upload_of(terms: TusTerms) -> Upload:
    return msgspec.convert(terms.parameters.get("v2", terms.parameters), Upload)
