"""Detects the charset of a text. It reads the whole text, since any byte can rule a charset out."""

import codecs
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

from adapters.errors import Unavailable
from gateway.transfer.content import Chunks
from gateway.transfer.spool import Spool, SpoolFile

ASCII = "us-ascii"
_BLOCK_SIZE = 128 << 10
_DECLARED_CHARSET = re.compile(
    r';\s*charset="?(iso-8859-(?:1[013-6]|[1-9])|windows-125[0-8]|koi8-[ru]|utf-16[bl]e|shift_jis'
    r'|iso-2022-jp|euc-jp|euc-kr|gbk|gb2312|gb18030|big5)"?\s*(?:;|$)',
    re.IGNORECASE | re.ASCII,
)
# Without this check, ISO-2022 and UTF-16 with no byte order mark would pass for UTF-8.
_NOT_TEXT = re.compile(r"[\x00-\x06]|\x1b\$")
_UTF_16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def is_text(content_type: str | None) -> bool:
    return (content_type or "").lstrip().lower().startswith("text/")


@asynccontextmanager
async def detect_charset(
    spool: Spool, chunks: Chunks, listed_type: str | None, limit: int
) -> AsyncIterator[tuple[str | None, Chunks]]:
    """Yield the charset and a stream of the same bytes.

    The charset is None if none fits, if the text is longer than `limit`, or if the spool is full.
    """
    candidates, size = _Candidates(listed_type), 0
    file: SpoolFile | None = None
    buffered = b""
    async with AsyncExitStack() as stack:
        async for chunk in chunks:
            buffered, size = buffered + chunk, size + len(chunk)
            if size > limit or not candidates.feed(chunk):
                break
            if len(buffered) > _BLOCK_SIZE:
                try:
                    file = file or await stack.enter_async_context(spool.file(0))
                    await file.append(buffered)
                except Unavailable:
                    break
                buffered = b""
        else:
            candidates.finish()
        replay = await stack.enter_async_context(aclosing(_replay(file, buffered, chunks)))
        yield candidates.detected, replay


async def _replay(file: SpoolFile | None, buffered: bytes, rest: Chunks) -> Chunks:
    if file is not None:
        for offset in range(0, file.size, _BLOCK_SIZE):
            yield await file.read(offset, min(_BLOCK_SIZE, file.size - offset))
    yield buffered
    async for chunk in rest:
        yield chunk


class _Candidates:
    """The charsets that still fit, in order of preference. The one the vendor lists comes last."""

    def __init__(self, listed_type: str | None) -> None:
        self.detected: str | None = None
        names = [ASCII, "utf-8", "utf-16"]
        if declared := _DECLARED_CHARSET.search(listed_type or ""):
            names.append(declared[1].lower())
        self._decoders = {name: codecs.getincrementaldecoder(name)() for name in names}
        self._first_bytes = b""

    def feed(self, chunk: bytes, *, final: bool = False) -> bool:
        """Drop the charsets that cannot decode the chunk, and return whether any is left."""
        self._first_bytes = (self._first_bytes + chunk[:2])[:2]
        if (final or len(self._first_bytes) == 2) and self._first_bytes not in _UTF_16_MARKS:
            self._decoders.pop("utf-16", None)
        for name, decoder in list(self._decoders.items()):
            try:
                fits = not _NOT_TEXT.search(decoder.decode(chunk, final))
            except UnicodeError:
                fits = False
            if not fits:
                del self._decoders[name]
        return bool(self._decoders)

    def finish(self) -> None:
        self.feed(b"", final=True)
        self.detected = next(iter(self._decoders), None)
