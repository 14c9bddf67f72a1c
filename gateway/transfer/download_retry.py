"""Reads a download to its end, and retries from where the vendor cut it.

It retries only if the file is provably the same: the strong ETag is unchanged or, lacking one,
the bytes already passed on come again and hash alike.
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
    """Yield the bytes at `offsets`, or all of a file of unknown size. Closes every download."""
    start, stop = (0, None) if offsets is None else (offsets.start, offsets.stop)
    position = start
    passed = None if first.strong_etag else xxh3_128()
    download, retries = first, 0
    while True:
        check = (
            None if passed is None or position == start else _PrefixCheck(passed, position - start)
        )
        # With no length and no chunks, a cut looks like the end. The listed size can tell them
        # apart, or else a second download that ends at the same offset.
        unframed_size = listed_size if listed_size is not None else position if retries else None
        try:
            chunks = _slice(download, start if check else position, stop, unframed_size)
            async with aclosing(chunks):
                async for chunk in chunks:
                    if check is not None and not (chunk := check.consume(chunk)):
                        continue
                    if passed is not None:
                        passed.update(chunk)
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
        download = await _open_again(first, reopen, position if passed is None else start, stop)


async def _open_again(first: Download, reopen: Reopen, start: int, stop: int | None) -> Download:
    span = None if stop is None or (start, stop) == (0, first.size) else ByteRange(start, stop - 1)
    download = await reopen(span)
    same_size = first.size in (None, download.size)
    if not same_size or first.strong_etag not in (None, download.strong_etag):
        download.close()
        raise _changed()
    return download


class _PrefixCheck:
    """Swallows the bytes that were already passed on, and checks that they are the same."""

    def __init__(self, passed: xxh3_128, length: int) -> None:
        self.missing = length
        self._expected = passed.digest()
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
