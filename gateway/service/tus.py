"""Uploads that arrive in parts, and go to the vendor once the last is there."""

import asyncio
import secrets
import time
from contextlib import ExitStack, aclosing, suppress

import msgspec

from adapters.errors import (
    GatewayError,
    IdempotencyKeyReused,
    Infected,
    TooLarge,
    Unavailable,
    Unsupported,
    UnsupportedMediaType,
)
from gateway.runtime.connection import Connection, transferring
from gateway.runtime.gateway import Gateway
from gateway.service.upload_urls import UploadUrl
from gateway.service.uploads import Upload, check_upload
from gateway.service.writing.once import Delivered, Slot
from gateway.service.writing.preflight import largest_file, preflight
from gateway.store.digests import digest
from gateway.transfer.content import Chunks, check_size, receive
from gateway.transfer.tus.directory import LIFETIME
from gateway.transfer.tus.record import (
    Files,
    NoSuchUpload,
    OffsetMismatch,
    State,
    Terms,
    at_other_offset,
)
from gateway.transfer.tus.writer import CHECKPOINT_SECONDS, Writer, check_end

_READ_SIZE = 1 << 20
_MAX_OF_A_URL = 8
_FAULTS_OF_THE_FILE = (Infected, TooLarge, UnsupportedMediaType)


class TusDisabled(Unsupported):
    def __init__(self) -> None:
        super().__init__("Resumable uploads are off. Set `upload_dir` in the gateway's settings.")


class TusUploads:
    """Those of one maker: a client with its vendor token, or an upload URL."""

    def __init__(
        self, gateway: Gateway, connection: Connection, client: str, url: UploadUrl | None = None
    ) -> None:
        if gateway.upload_directory is None:
            raise TusDisabled
        self._gateway = gateway
        self._directory = gateway.upload_directory
        self._connection = connection
        self._url = url
        self._share = digest(client)
        place = (connection.name, connection.account, connection.tenant)
        self._owner = digest(client, place, url and url.slot.name)
        url_limit = url and url.terms.max_size
        self._max_file_size = min(largest_file(connection), url_limit or connection.max_upload_size)

    @property
    def max_size(self) -> int:
        return min(self._max_file_size, self._directory.room.share)

    async def create(self, upload: Upload, length: int, metadata: str, key: str | None) -> str:
        """Return the upload's id. A repeat with the same `key` gets the same upload."""
        check_size(length, self._max_file_size)
        self._directory.room.check_length(length)
        if key is None:
            return await self._create(secrets.token_hex(16), upload, length, metadata)
        upload_id = digest(self._owner, key)
        async with self._connection.lock("resumable", upload_id, need_store=True):
            try:
                terms = (await self._directory.load(upload_id, self._owner)).terms
            except NoSuchUpload:
                return await self._create(upload_id, upload, length, metadata)
        if (terms.length, msgspec.convert(terms.parameters, Upload)) != (length, upload):
            raise IdempotencyKeyReused("This Idempotency-Key made another upload. Use a new key.")
        return upload_id

    async def inspect(self, upload_id: str) -> State:
        _, files = await self._load(upload_id)
        state = await self._directory.run(files.tell)
        if state.offset < 0:  # an empty file that is not stored has no offset to give
            raise NoSuchUpload
        return state

    async def append(self, upload_id: str, offset: int, body: Chunks, size: int | None) -> State:
        """Add bytes. With the last of them, or a repeat of the last, store the file."""
        state, files = await self._load(upload_id)
        length = state.terms.length
        if state.has_all_bytes:
            if offset > length or (size is not None and offset + size != length):
                raise at_other_offset(state)
            await self._take_repeat(state, files, offset, body)
        else:
            if offset not in (state.progress.offset, state.progress.told):
                raise at_other_offset(state)
            check_end(offset + (size or 0), length)
            state.progress.offset = await self._write(files, offset, length, body)
        if state.has_all_bytes and state.attachment_id is None:
            return await self._finish(upload_id)
        return state

    async def end(self, upload_id: str) -> None:
        """Forget the upload. A file that the vendor already has stays there."""
        await self._load(upload_id)
        async with self._connection.lock("resumable", upload_id):
            _, files = await self._load(upload_id)
            await self._directory.remove(files)

    async def _create(self, upload_id: str, upload: Upload, length: int, metadata: str) -> str:
        if self._url is None or not await self._url.slot.is_used(length):
            await preflight(self._connection, upload, length)
        expires_at = time.time() + LIFETIME
        terms = Terms(
            owner=self._owner,
            share=self._share,
            length=length,
            expires_at=min(expires_at, self._url.slot.expires_at) if self._url else expires_at,
            parameters=msgspec.to_builtins(upload),
            metadata=metadata,
        )
        await self._directory.create(upload_id, terms, _MAX_OF_A_URL if self._url else None)
        return upload_id

    async def _load(self, upload_id: str) -> tuple[State, Files]:
        state = await self._directory.load(upload_id, self._owner)
        if not self._connection.shows(state.terms.parameters["parent"]):
            raise NoSuchUpload
        return state, self._directory.files(upload_id, state.terms)

    async def _write(self, files: Files, offset: int, length: int, body: Chunks) -> int:
        writer = Writer(self._directory, files, offset, length)
        displaced = await writer.take()
        with ExitStack() as stack:
            try:
                stack.enter_context(transferring(self._connection))
            except Unavailable:
                if not displaced:
                    raise
                await asyncio.sleep(3 * CHECKPOINT_SECONDS)  # for that request's place
                stack.enter_context(transferring(self._connection))
            await writer.write(body)
        return writer.offset

    async def _take_repeat(self, state: State, files: Files, offset: int, body: Chunks) -> None:
        """Nothing is written once all bytes are there, since the vendor may be getting them."""
        async with aclosing(body):
            async for chunk in body:
                check_end(offset + len(chunk), state.terms.length)
                with suppress(NoSuchUpload):  # the bytes go as soon as the file is stored
                    if state.attachment_id is None and chunk != await self._directory.run(
                        files.read, offset, len(chunk)
                    ):
                        raise OffsetMismatch("The upload already has other bytes at this offset.")
                offset += len(chunk)
        if offset != state.terms.length:
            raise at_other_offset(state)

    async def _finish(self, upload_id: str) -> State:
        async with self._connection.lock("resumable", upload_id):
            state, files = await self._load(upload_id)
            if state.attachment_id is not None:
                return state
            try:
                delivered = await self._deliver(upload_id, state.terms, files)
            except _FAULTS_OF_THE_FILE:
                await self._directory.remove(files)
                raise
            state.attachment_id = delivered.file.id
            with suppress(GatewayError):  # the slot has the result too, for a repeat
                await self._directory.run(files.conclude, delivered.file.id)
                # A URL's repeats still count, or its sender could leave records without end.
                if self._url and delivered.replayed:
                    await self._directory.keep_counting(upload_id, state.terms)
                await self._directory.free(files)
            return state

    async def _deliver(self, upload_id: str, terms: Terms, files: Files) -> Delivered:
        connection, length = self._connection, terms.length
        upload = check_upload(connection, msgspec.convert(terms.parameters, Upload))
        name = digest(upload_id, terms.expires_at)
        target = self._url or Slot(self._gateway, connection, name, terms.expires_at)
        with transferring(connection):
            await self._scan(files, length)
            source, limit = self._chunks(files, length), self._max_file_size
            async with receive(connection.spool, source, length, limit=limit, hashed=True) as data:
                return await target.store(upload, data)

    async def _scan(self, files: Files, length: int) -> None:
        """The bytes no longer change, so the vendor need see none of them before the verdict."""
        if self._connection.scanner is not None:
            source = self._connection.screened(self._chunks(files, length), length)
            async with aclosing(source):
                async for _ in source:
                    pass

    async def _chunks(self, files: Files, length: int) -> Chunks:
        for offset in range(0, length, _READ_SIZE):
            yield await self._directory.run(files.read, offset, min(_READ_SIZE, length - offset))
