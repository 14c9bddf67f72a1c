"""Reads a download to its end, and resumes it if the vendor cuts it off.

A download is resumed only if the file is provably the same. Either its strong ETag is unchanged, or
the bytes that were already sent are fetched again and have the same hash.
"""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing

from xxhash import xxh3_128

from adapters.errors import VendorError, VendorMisbehaved
from adapters.model import ByteRange, Download

Reopen = Callable[[ByteRange | None], Awaitable[Download]]
MAX_RETRIES = 3


async def read_whole(
    first: Download, offsets: range | None, reopen: Reopen, listed_size: int | None
) -> AsyncGenerator[bytes, None]:
    """Yield the bytes at `offsets`, or the whole file if that is None. Close every download."""
    start, stop = (0, None) if offsets is None else (offsets.start, offsets.stop)
    position = start
    sent_hash = None if first.strong_etag else xxh3_128()
    download, retries = first, 0
    while True:
        check = (
            None
            if sent_hash is None or position == start
            else _PrefixCheck(sent_hash, position - start)
        )
        # Without Content-Length or chunked encoding, a cut looks like the end of the file. So the
        # end must match the listed size, or the offset at which the previous attempt ended.
        unframed_size = listed_size if listed_size is not None else position if retries else None
        try:
            chunks = _slice(download, start if check else position, stop, unframed_size)
            async with aclosing(chunks):
                async for chunk in chunks:
                    if check is not None and not (chunk := check.consume(chunk)):
                        continue
                    if sent_hash is not None:
                        sent_hash.update(chunk)
                    position += len(chunk)
                    yield chunk
            if check is not None and check.missing:
                raise _changed()
            if not download.framed and listed_size is None and position != unframed_size:
                raise _ended_early()
            return
        except VendorError as error:
            retries += 1
            if not error.retryable or retries > MAX_RETRIES:
                raise
        finally:
            download.close()
        download = await _open_again(first, reopen, position if sent_hash is None else start, stop)


async def _open_again(first: Download, reopen: Reopen, start: int, stop: int | None) -> Download:
    span = None if stop is None or (start, stop) == (0, first.size) else ByteRange(start, stop - 1)
    download = await reopen(span)
    same_size = first.size in (None, download.size)
    if not same_size or first.strong_etag not in (None, download.strong_etag):
        download.close()
        raise _changed()
    return download


class _PrefixCheck:
    """Drops the bytes that were already sent, and checks that they have not changed."""

    def __init__(self, sent_hash: xxh3_128, length: int) -> None:
        self.missing = length
        self._expected = sent_hash.digest()
        self._hash = xxh3_128()

    def consume(self, chunk: bytes) -> bytes:
        if not self.missing:
            return chunk
        repeated, fresh = chunk[: self.missing], chunk[self.missing :]
        self._hash.update(repeated)
        self.missing -= len(repeated)
        if not self.missing and self._hash.digest() != self._expected:
            raise _changed()
        return fresh


async def _slice(
    download: Download, start: int, stop: int | None, unframed_size: int | None
) -> AsyncGenerator[bytes, None]:
    offset = download.offset
    async with aclosing(download.chunks) as chunks:
        async for chunk in chunks:
            begin, offset = offset, offset + len(chunk)
            if offset > start:
                yield chunk[max(start - begin, 0) : None if stop is None else stop - begin]
            if stop is not None and offset >= stop:
                return
    expected = stop if stop is not None else None if download.framed else unframed_size
    if expected is not None and offset < expected:
        raise _ended_early()


def _ended_early() -> VendorError:
    return VendorError("The vendor ended the download early.")


def _changed() -> VendorMisbehaved:
    return VendorMisbehaved("The vendor cut the download, and the file has changed since.")
