"""The record of one tus upload, and the blocking operations on it and on the upload's bytes.

Format 1 is the file `v1/records/<id>`, which holds JSON lines. The first is the progress, padded so
that it can be rewritten within one sector. The second is the terms. Once the vendor has the file,
the attachment's id and `head_sha256` follow.

Every write locks the record and checks who the writer is, so a request that was taken over cannot
write any more.
"""

import os
from contextlib import suppress
from dataclasses import dataclass
from errno import EIO
from pathlib import Path
from typing import Any

import msgspec
from msgspec import Struct, field
from msgspec.structs import replace

from adapters.errors import GatewayError, NotFound
from gateway.transfer.tus.disk import locked, opened, sync, write_at

_PROGRESS_SIZE = 128


class UploadNotFoundError(NotFound):
    def __init__(self) -> None:
        super().__init__("There is no such upload: it was ended, has expired, or is another's.")


class OffsetMismatchError(GatewayError):
    code = "offset_mismatch"


class TusTerms(Struct, frozen=True, kw_only=True):
    """What is fixed when an upload is created. This is a stored format."""

    owner: str  # a digest that identifies who may continue the upload
    share: str  # a digest of the client whose quota it counts against
    length: int
    expires_at: float
    parameters: dict[str, Any]
    metadata: str = ""  # the Upload-Metadata header, as the client sent it
    # For an upload with an Idempotency-Key: how many leading bytes are hashed, so that a repeat can
    # be recognised after the bytes have been removed.
    head_size: int = 0
    connection: str = ""  # with `tenant`, lets an erasure find the upload
    tenant: str = ""
    erased: bool = False  # an erased record is kept only to refuse retries


class TusProgress(Struct):
    offset: int = 0  # the bytes before this offset are on disk
    writer: str | None = None
    # The offset that a HEAD reported while a writer was still active. A client that has abandoned
    # that writer's request resumes from here, although `offset` may have moved on.
    reported: int | None = field(default=None, name="told")


class TusState(Struct):
    terms: TusTerms
    progress: TusProgress
    attachment_id: str | None = None
    head_sha256: str | None = None

    @property
    def has_all_bytes(self) -> bool:
        return self.progress.offset == self.terms.length

    @property
    def offset(self) -> int:
        """The offset to report to the client.

        Clients take the full length for success, so it stays one short until the vendor has the
        file.
        """
        if self.attachment_id is not None:
            return self.terms.length
        return min(self.progress.offset, self.terms.length - 1)


@dataclass(frozen=True)
class TusFiles:
    """The two files of an upload."""

    record: Path
    data: Path

    def create(self, terms: TusTerms) -> None:
        with opened(self.data, os.O_WRONLY | os.O_CREAT):
            pass
        with locked(self.record, os.O_RDWR | os.O_CREAT | os.O_TRUNC) as record:
            write_at(record, _padded(TusProgress()) + msgspec.json.encode(terms) + b"\n", 0)

    def report_state(self) -> TusState:
        """Return the state for a client, and make sure that the client can resume at its offset."""
        with locked(self.record) as record:
            state = _read_state(record)
            if state.progress.writer is not None:
                state.progress.reported = state.offset
                write_at(record, _padded(state.progress), 0)
        sync(self.record)
        return state

    def take_over(self, writer: str, offset: int) -> bool:
        """Become the only writer. Return whether the previous one is still active or broke off."""
        with locked(self.record) as record:
            state = _read_state(record)
            previous = state.progress
            if state.has_all_bytes or offset not in (previous.offset, previous.reported):
                raise wrong_offset(state)
            write_at(record, _padded(TusProgress(offset, writer)), 0)
        return previous.writer is not None

    def write(self, writer: str, chunk: bytes, offset: int) -> None:
        with locked(self.record) as record:
            _require_writer(writer, record)
            with opened(self.data) as data:
                write_at(data, chunk, offset)

    def check_writer(self, writer: str) -> None:
        with locked(self.record) as record:
            _require_writer(writer, record)

    def checkpoint(self, writer: str, offset: int) -> None:
        """Sync the bytes, and move the recorded offset to `offset`."""
        sync(self.data)
        with locked(self.record) as record:
            write_at(record, _padded(replace(_require_writer(writer, record), offset=offset)), 0)

    def acknowledge(self, writer: str, offset: int) -> None:
        """Sync the bytes and the new offset, and stop being the upload's writer."""
        sync(self.data)
        with locked(self.record) as record:
            _require_writer(writer, record)
            write_at(record, _padded(TusProgress(offset)), 0)
        sync(self.record)

    def read(self, offset: int, length: int) -> bytes:
        with opened(self.data, os.O_RDONLY) as data:
            chunk = os.pread(data, length, offset)
        if len(chunk) != length:
            raise OSError(EIO, "an upload is shorter than what was written to it")
        return chunk

    def finish(self, attachment_id: str, head_sha256: str | None) -> None:
        with locked(self.record) as record:
            progress, terms, *_ = _lines(record)
            end = len(progress) + len(terms) + 2
            lines = (msgspec.json.encode(each) + b"\n" for each in (attachment_id, head_sha256))
            write_at(record, b"".join(lines), end)
        sync(self.record)

    def erase(self) -> None:
        """Remove the bytes, and blank out all that the record says about the file."""
        self.data.unlink(missing_ok=True)
        with locked(self.record) as record:
            blank = replace(
                _read_state(record).terms, parameters={"parent": ""}, metadata="", erased=True
            )
            lines = _padded(TusProgress()) + msgspec.json.encode(blank) + b"\n"
            write_at(record, lines.ljust(os.fstat(record).st_size), 0)
        sync(self.record, self.data.parent)

    def remove(self) -> None:
        self.record.unlink(missing_ok=True)
        self.data.unlink(missing_ok=True)


def read_state(path: Path) -> TusState:
    with locked(path) as record:
        return _read_state(record)


def wrong_offset(state: TusState) -> OffsetMismatchError:
    return OffsetMismatchError(
        f"The upload goes on from offset {state.offset}. HEAD tells the offset."
    )


def _read_state(record: int) -> TusState:
    try:
        progress, terms, *rest = _lines(record)
        state = TusState(
            msgspec.json.decode(terms, type=TusTerms),
            msgspec.json.decode(progress, type=TusProgress),
        )
    except (ValueError, msgspec.DecodeError):  # a crash interrupted the record's creation
        raise UploadNotFoundError from None
    with suppress(IndexError, msgspec.DecodeError):
        state.attachment_id = msgspec.json.decode(rest[0], type=str)
        state.head_sha256 = msgspec.json.decode(rest[1], type=str | None)
    return state


def _require_writer(writer: str, record: int) -> TusProgress:
    progress = msgspec.json.decode(os.pread(record, _PROGRESS_SIZE, 0), type=TusProgress)
    if progress.writer != writer:
        raise OffsetMismatchError("A later request has taken over this upload.")
    return progress


def _lines(record: int) -> list[bytes]:
    return os.pread(record, os.fstat(record).st_size, 0).split(b"\n")


def _padded(progress: TusProgress) -> bytes:
    return msgspec.json.encode(progress).ljust(_PROGRESS_SIZE - 1) + b"\n"
