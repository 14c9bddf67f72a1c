"""Reads multipart/form-data as a stream: one file, and a few text fields around it."""

import re
from codecs import BOM_UTF8
from contextlib import aclosing, suppress

import multipart

from adapters.errors import InvalidRequest, TooLarge
from gateway.http import form_headers
from gateway.http.inputs import unknown
from gateway.transfer.content import Chunks

MAX_PARTS = 16
MAX_FIELD_SIZE = 256 << 10
MAX_OVERHEAD = 1 << 20  # the bytes of a form besides its file
_CHARSET_FIELD = "_charset_"  # a browser puts its page's charset in this field
_PLAIN_ENCODINGS = ("binary", "8bit", "7bit")


class Form:
    """A streaming form parser.

    `fields`, `filename` and `content_type` are complete only when `file_chunks` has ended. If
    `field_names` is None, a text field may have any name.
    """

    def __init__(self, content_type: str, field_names: tuple[str, ...] | None) -> None:
        self.fields: list[tuple[str, str]] = []
        self.filename: str | None = None
        self.content_type: str | None = None
        self._field_names = field_names
        self._boundary = form_headers.boundary(content_type)
        if not self._boundary:
            raise InvalidRequest(
                "The multipart Content-Type has no boundary. Let your HTTP client set that header."
            )
        self._charset = form_headers.charset(content_type)
        self._has_file = False
        self._field: str | None = None
        self._field_charset: str | None = None
        self._text = bytearray()

    async def file_chunks(self, body: Chunks) -> Chunks:
        received = file_size = 0
        try:
            parser = multipart.PushMultipartParser(
                self._boundary, max_segment_count=MAX_PARTS, header_charset="latin-1"
            )
            async with aclosing(body):
                async for chunk in body:
                    # .NET's StreamWriter puts a byte order mark before the first boundary.
                    piece = chunk if received else chunk.removeprefix(BOM_UTF8)
                    received += len(chunk)
                    for event in parser.parse(piece) if piece and not parser.closed else ():
                        if data := self._handle_event(event):
                            file_size += len(data)
                            yield data
                    if received - file_size > MAX_OVERHEAD:
                        raise TooLarge(f"The form has over {MAX_OVERHEAD} bytes besides its file.")
            parser.close()
        except multipart.ParserLimitReached as error:
            raise TooLarge(
                f"{error}: a form has up to {MAX_PARTS} parts, with short headers."
            ) from None
        except multipart.MultipartError as error:
            raise _malformed(error) from None
        if not self._has_file:
            raise InvalidRequest("The form has no part named `file`.")
        # A browser sends this for a file input that was left blank.
        if self.filename == "" and not file_size:
            raise InvalidRequest("The `file` part has no file name and no bytes. Choose a file.")

    def _handle_event(
        self, event: multipart.MultipartSegment | bytes | bytearray | None
    ) -> bytes | None:
        """Return the event's bytes if they belong to the file. The event None ends a part."""
        if isinstance(event, multipart.MultipartSegment):
            self._begin_part(event)
        elif self._field is None:
            return None if event is None else bytes(event)
        elif event is not None:
            self._text += event
            if len(self._text) > MAX_FIELD_SIZE:
                raise TooLarge(f"The field `{self._field}` has over {MAX_FIELD_SIZE} bytes.")
        elif self._field == _CHARSET_FIELD:
            self._charset = self._field_text()
        else:
            self.fields.append((self._field, self._field_text()))
        return None

    def _begin_part(self, part: multipart.MultipartSegment) -> None:
        encoding = part.header("Content-Transfer-Encoding") or "binary"
        if encoding.strip().lower() not in _PLAIN_ENCODINGS:
            raise InvalidRequest("Send each part as it is, without a Content-Transfer-Encoding.")
        disposition, content_type = part["Content-Disposition"], part.header("Content-Type", "")
        name = form_headers.field_name(disposition)
        if self._is_field(name, disposition):
            self._field, self._text = name, bytearray()
            self._field_charset = form_headers.charset(content_type) or self._charset
        elif name != "file":
            raise unknown("form field", name, ("file", *(self._field_names or ())))
        elif self._has_file:
            raise InvalidRequest("The form has two `file` parts. Send one file in each request.")
        else:
            self._field, self._has_file = None, True
            self.filename = form_headers.file_name(disposition, self._charset)
            self.content_type = part.content_type
            if self.filename is None and is_bundle(content_type):
                raise InvalidRequest("The `file` part is a bundle. Send one file in each request.")

    def _is_field(self, name: str, disposition: str) -> bool:
        if self._field_names is None:
            return name != "file" and not form_headers.file_name(disposition, self._charset)
        return name in (*self._field_names, _CHARSET_FIELD)

    def _field_text(self) -> str:
        named = (self._field_charset or "utf-8").lower()
        # UTF-8 is tried first, since Java clients label both UTF-8 and Latin-1 as Latin-1.
        for charset in (named,) if named.startswith("utf-16") else ("utf-8-sig", named):
            with suppress(ValueError, LookupError):
                return self._text.decode(charset).encode().decode()  # refuses lone surrogates
        raise InvalidRequest(
            f"The field `{self._field}` is not UTF-8. Send it as UTF-8, or name its charset in "
            "the part's Content-Type."
        )


def is_form(content_type: str) -> bool:
    return re.split("[;,]", content_type)[0].strip().lower() == "multipart/form-data"


def is_bundle(content_type: str) -> bool:
    """Whether this is multipart/mixed, whose envelope would be stored in place of its files."""
    mixed = content_type.lower().startswith("multipart/mixed")
    return mixed and bool(form_headers.boundary(content_type))


def _malformed(error: multipart.MultipartError) -> InvalidRequest:
    return InvalidRequest(
        f"The multipart body is malformed: {error.args[0]}. Its lines must end in CRLF, each part "
        "needs `Content-Disposition: form-data`, and the boundary in Content-Type must open each "
        "part and close the body. Let your HTTP client build the form, or send the bare bytes."
    )
