"""What is known of one upload, and the steps that change it. All of them block.

Format 1 is the file `v1/records/<id>`, of JSON lines: the progress, padded so that it can be
rewritten within one sector; the terms; and once the vendor has the file, its id and `head_sha256`.
Each step holds the file's lock, which keeps a writer that was taken over from writing.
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


class NoSuchUpload(NotFound):
    def __init__(self) -> None:
        super().__init__("There is no such upload: it was ended, has expired, or is another's.")


class OffsetMismatch(GatewayError):
    code = "offset_mismatch"


class Terms(Struct, frozen=True, kw_only=True):
    owner: str  # a digest of who may continue it
    share: str  # a digest of the client whose quota it counts against
    length: int
    expires_at: float
    parameters: dict[str, Any]
    metadata: str = ""  # as the client sent it
    # With an Idempotency-Key: by how many of its first bytes a repeat is known once they are gone.
    head_size: int = 0
    connection: str = ""  # with `tenant`, whose parent it goes to
    tenant: str = ""
    erased: bool = False  # then the record is kept only to refuse a retry


class Progress(Struct):
    offset: int = 0  # the bytes before it are synced
    writer: str | None = None
    # The offset of a HEAD while the writer went on. A client that gave that one up resumes there.
    reported: int | None = field(default=None, name="told")


class State(Struct):
    terms: Terms
    progress: Progress
    attachment_id: str | None = None
    head_sha256: str | None = None

    @property
    def has_all_bytes(self) -> bool:
        return self.progress.offset == self.terms.length

    @property
    def offset(self) -> int:
        """Clients take the full offset for success, so the last byte waits for the vendor."""
        if self.attachment_id is not None:
            return self.terms.length
        return min(self.progress.offset, self.terms.length - 1)


@dataclass(frozen=True)
class Files:
    record: Path
    data: Path

    def create(self, terms: Terms) -> None:
        with opened(self.data, os.O_WRONLY | os.O_CREAT):
            pass
        with locked(self.record, os.O_RDWR | os.O_CREAT | os.O_TRUNC) as record:
            write_at(record, _padded(Progress()) + msgspec.json.encode(terms) + b"\n", 0)

    def report(self) -> State:
        """The state, made safe to give to a client that will resume from it."""
        with locked(self.record) as record:
            state = _read_state(record)
            if state.progress.writer is not None:
                state.progress.reported = state.offset
                write_at(record, _padded(state.progress), 0)
        sync(self.record)
        return state

    def take(self, writer: str, offset: int) -> bool:
        """Become the only writer. True if the one before it did not end well, or yet."""
        with locked(self.record) as record:
            state = _read_state(record)
            earlier = state.progress
            if state.has_all_bytes or offset not in (earlier.offset, earlier.reported):
                raise at_other_offset(state)
            write_at(record, _padded(Progress(offset, writer)), 0)
        return earlier.writer is not None

    def write(self, writer: str, chunk: bytes, offset: int) -> None:
        with locked(self.record) as record:
            _progress_of(writer, record)
            with opened(self.data) as data:
                write_at(data, chunk, offset)

    def check_writer(self, writer: str) -> None:
        with locked(self.record) as record:
            _progress_of(writer, record)

    def advance(self, writer: str, offset: int) -> None:
        """Make what was written before `offset` count."""
        sync(self.data)
        with locked(self.record) as record:
            write_at(record, _padded(replace(_progress_of(writer, record), offset=offset)), 0)

    def acknowledge(self, writer: str, offset: int) -> None:
        """As `advance`, for good, and give up the upload."""
        sync(self.data)
        with locked(self.record) as record:
            _progress_of(writer, record)
            write_at(record, _padded(Progress(offset)), 0)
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
        """Remove the bytes, and all that the record says about the file."""
        self.data.unlink(missing_ok=True)
        with locked(self.record) as record:
            blank = replace(
                _read_state(record).terms, parameters={"parent": ""}, metadata="", erased=True
            )
            lines = _padded(Progress()) + msgspec.json.encode(blank) + b"\n"
            write_at(record, lines.ljust(os.fstat(record).st_size), 0)
        sync(self.record, self.data.parent)

    def remove(self) -> None:
        self.record.unlink(missing_ok=True)
        self.data.unlink(missing_ok=True)


def read_state(path: Path) -> State:
    with locked(path) as record:
        return _read_state(record)


def at_other_offset(state: State) -> OffsetMismatch:
    return OffsetMismatch(f"The upload goes on from offset {state.offset}. HEAD tells the offset.")


def _read_state(record: int) -> State:
    try:
        progress, terms, *rest = _lines(record)
        state = State(
            msgspec.json.decode(terms, type=Terms), msgspec.json.decode(progress, type=Progress)
        )
    except (ValueError, msgspec.DecodeError):  # a crash cut its creation short
        raise NoSuchUpload from None
    with suppress(IndexError, msgspec.DecodeError):
        state.attachment_id = msgspec.json.decode(rest[0], type=str)
        state.head_sha256 = msgspec.json.decode(rest[1], type=str | None)
    return state


def _progress_of(writer: str, record: int) -> Progress:
    progress = msgspec.json.decode(os.pread(record, _PROGRESS_SIZE, 0), type=Progress)
    if progress.writer != writer:
        raise OffsetMismatch("A later request has taken over this upload.")
    return progress


def _lines(record: int) -> list[bytes]:
    return os.pread(record, os.fstat(record).st_size, 0).split(b"\n")


def _padded(progress: Progress) -> bytes:
    return msgspec.json.encode(progress).ljust(_PROGRESS_SIZE - 1) + b"\n"
