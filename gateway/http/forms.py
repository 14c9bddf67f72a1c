"""Reads multipart/form-data as a stream: one file, and a few text fields around it."""

import re
from contextlib import aclosing
from urllib.parse import unquote

import multipart

from adapters.errors import InvalidRequest, TooLarge
from adapters.names import SEPARATOR, has_dot_segment
from gateway.http.inputs import unknown
from gateway.transfer.content import Chunks

MAX_PARTS = 16
MAX_FIELD_SIZE = 256 << 10
MAX_OVERHEAD = 1 << 20  # all that is not the file
_EXTENDED_FILENAME = re.compile(r';\s*filename\*\s*=\s*"?([\w-]+)\'[\w-]*\'([^;"\s]*)', re.I)
_QUOTED = re.compile(r'(?<!\*)=\s*"(?:\\"|[^"])*"')
_PLAIN_ENCODINGS = ("binary", "8bit", "7bit")


class Form:
    """`fields`, `filename` and `content_type` are complete once `file_chunks` has ended."""

    def __init__(self, content_type: str, field_names: tuple[str, ...]) -> None:
        self.fields: list[tuple[str, str]] = []
        self.filename: str | None = None
        self.content_type: str | None = None
        self._field_names = field_names
        self._boundary = multipart.parse_options_header(content_type)[1].get("boundary")
        if not self._boundary:
            raise InvalidRequest(
                "The multipart Content-Type has no boundary. Let your HTTP client set that header."
            )
        self._has_file = False
        self._field: multipart.MultipartSegment | None = None
        self._text = bytearray()

    async def file_chunks(self, body: Chunks) -> Chunks:
        overhead = 0
        try:
            parser = multipart.PushMultipartParser(self._boundary, max_segment_count=MAX_PARTS)
            async with aclosing(body):
                async for chunk in body:
                    overhead += len(chunk)
                    for event in () if parser.closed else parser.parse(chunk):
                        if data := self._take(event):
                            overhead -= len(data)
                            yield data
                    if overhead > MAX_OVERHEAD:
                        raise TooLarge(f"The form has over {MAX_OVERHEAD} bytes besides its file.")
            parser.close()
        except multipart.ParserLimitReached as error:
            raise TooLarge(f"{error}: a form has up to {MAX_PARTS} parts.") from None
        except multipart.MultipartError as error:
            raise InvalidRequest(f"The multipart body is malformed: {error.args[0]}.") from None
        if not self._has_file:
            raise InvalidRequest("The form has no part named `file`.")

    def _take(self, event: multipart.MultipartSegment | bytes | bytearray | None) -> bytes | None:
        """Return the bytes that belong to the file."""
        if isinstance(event, multipart.MultipartSegment):
            self._begin(event)
        elif self._field is None:
            return None if event is None else bytes(event)
        elif event is None:
            self.fields.append((self._field.name or "", _field_text(self._field, self._text)))
        else:
            self._text += event
            if len(self._text) > MAX_FIELD_SIZE:
                raise TooLarge(f"The field `{self._field.name}` has over {MAX_FIELD_SIZE} bytes.")
        return None

    def _begin(self, part: multipart.MultipartSegment) -> None:
        if part.header("Content-Transfer-Encoding", "binary").lower() not in _PLAIN_ENCODINGS:
            raise InvalidRequest("Send each part as it is, without a Content-Transfer-Encoding.")
        if part.name in self._field_names:
            self._field, self._text = part, bytearray()
        elif part.name != "file":
            raise unknown("form field", part.name or "", ("file", *self._field_names))
        elif self._has_file:
            raise InvalidRequest("The form has two `file` parts. Send one file in each request.")
        else:
            self._field, self._has_file = None, True
            self.filename, self.content_type = _filename(part), part.content_type


def is_form(content_type: str) -> bool:
    return content_type.partition(";")[0].strip().lower() == "multipart/form-data"


def _field_text(part: multipart.MultipartSegment, data: bytearray) -> str:
    # Java clients label UTF-8 and Latin-1 alike as Latin-1, and only one of them decodes as UTF-8.
    for charset in ("utf-8-sig", part.charset or "utf-8"):
        try:
            return data.decode(charset)
        except (ValueError, LookupError):
            continue
    raise InvalidRequest(f"The field `{part.name}` is not UTF-8.")


def _filename(part: multipart.MultipartSegment) -> str | None:
    name = part.filename
    if extended := _EXTENDED_FILENAME.search(_QUOTED.sub("", part["Content-Disposition"])):
        try:
            name = unquote(extended[2], extended[1], "strict")
        except (ValueError, LookupError):
            raise InvalidRequest("`filename*` is not in the charset that it names.") from None
    if not name or has_dot_segment(name.removeprefix("./")):
        return name  # to be refused with the other names, unless `name` replaces it
    return SEPARATOR.split(name)[-1]  # some clients send the path on their own disk
