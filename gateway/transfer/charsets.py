"""Tells a text's charset from all of its bytes, since any one of them could disprove it."""

import codecs
import re
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, aclosing, asynccontextmanager

from adapters.errors import Unavailable
from gateway.transfer.content import Chunks
from gateway.transfer.spool import Spool, SpoolFile

ASCII = "us-ascii"
_PIECE = 128 << 10
_CLAIM = re.compile(
    r';\s*charset="?(iso-8859-(?:1[013-6]|[1-9])|windows-125[0-8]|koi8-[ru]|utf-16[bl]e|shift_jis'
    r'|iso-2022-jp|euc-jp|euc-kr|gbk|gb2312|gb18030|big5)"?\s*(?:;|$)',
    re.IGNORECASE | re.ASCII,
)
# UTF-16 without its mark, and ISO-2022, would pass for UTF-8 but for these.
_NOT_TEXT = re.compile(r"[\x00-\x06]|\x1b\$")
_UTF_16_MARKS = (codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)


def is_text(content_type: str | None) -> bool:
    return (content_type or "").lstrip().lower().startswith("text/")


@asynccontextmanager
async def examined(
    spool: Spool, chunks: Chunks, listed_type: str | None, limit: int
) -> AsyncIterator[tuple[str | None, Chunks]]:
    """The charset, and the same bytes again. A text above `limit`, or a full spool, gives none."""
    candidates, size = _Candidates(listed_type), 0
    file: SpoolFile | None = None
    held = b""
    async with AsyncExitStack() as stack:
        async for chunk in chunks:
            held, size = held + chunk, size + len(chunk)
            if size > limit or not candidates.feed(chunk):
                break
            if len(held) > _PIECE:
                try:
                    file = file or await stack.enter_async_context(spool.file(0))
                    await file.append(held)
                except Unavailable:
                    break
                held = b""
        else:
            candidates.conclude()
        again = await stack.enter_async_context(aclosing(_replay(file, held, chunks)))
        yield candidates.proven, again


async def _replay(file: SpoolFile | None, held: bytes, rest: Chunks) -> Chunks:
    if file is not None:
        for offset in range(0, file.size, _PIECE):
            yield await file.read(offset, min(_PIECE, file.size - offset))
    yield held
    async for chunk in rest:
        yield chunk


class _Candidates:
    """The charsets not yet disproven, the surest first. The last is the one the vendor lists."""

    def __init__(self, listed_type: str | None) -> None:
        self.proven: str | None = None
        names = [ASCII, "utf-8", "utf-16"]
        if claim := _CLAIM.search(listed_type or ""):
            names.append(claim[1].lower())
        self._decoders = {name: codecs.getincrementaldecoder(name)() for name in names}
        self._opening = b""

    def feed(self, chunk: bytes, *, final: bool = False) -> bool:
        self._opening = (self._opening + chunk[:2])[:2]
        if (final or len(self._opening) == 2) and self._opening not in _UTF_16_MARKS:
            self._decoders.pop("utf-16", None)
        for name, decoder in list(self._decoders.items()):
            try:
                fits = not _NOT_TEXT.search(decoder.decode(chunk, final))
            except UnicodeError:
                fits = False
            if not fits:
                del self._decoders[name]
        return bool(self._decoders)

    def conclude(self) -> None:
        self.feed(b"", final=True)
        self.proven = next(iter(self._decoders), None)
