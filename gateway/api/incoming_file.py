"""The file in a request: a raw body, or the `file` part of a form."""

import re
from collections.abc import Sequence

from adapters.errors import InvalidRequest, UnsupportedMediaType
from gateway.http import form_headers, forms
from gateway.http.content_digest import ContentDigest, matching_any, verified_body
from gateway.http.exchange import Exchange
from gateway.transfer import media_types, signatures
from gateway.transfer.content import Chunks, Incoming, UploadSource, check_size

_JSON_TYPE = re.compile(r"\s*application/([\w.-]+\+)?json\s*(;|\Z)", re.IGNORECASE)
_JSON_START = re.compile(rb'\s*(\{\s*["}]|\[|"|null\s*\Z)')
# What generated clients and API consoles send when they were given no file.
_JSON_PLACEHOLDER = re.compile(rb'\s*((\{\s*\}|null|"(string)?")\s*\Z|\{\s*"file"\s*:)')
_TEXT_PLACEHOLDER = re.compile(rb"string|undefined|null|\[object \w+]")


class IncomingFile:
    """A request's file. A form's fields, name and type are known only after `source` is read."""

    def __init__(self, source: UploadSource, declared: str | None, form: forms.Form | None) -> None:
        self.source = source
        self._declared = declared
        self._form = form

    @property
    def content_type(self) -> str | None:
        """The declared media type. A malformed one raises an error."""
        return media_types.parse_declared(self._form.content_type if self._form else self._declared)

    @property
    def fields(self) -> Sequence[tuple[str, str]]:
        return self._form.fields if self._form else ()

    @property
    def filename(self) -> str | None:
        """The form's file name. An undecodable one raises, so read it only if no other is given."""
        return form_headers.require_readable(self._form.filename) if self._form else None

    @property
    def is_json(self) -> bool:
        return _JSON_TYPE.match(self._declared or "") is not None

    async def require_file(
        self, content: Incoming, name: str | None, stored_type: str | None = None
    ) -> None:
        """Refuse JSON or a text field that was sent by mistake in place of the file."""
        expected = media_types.essence(stored_type) or media_types.detect(name or "", b"")
        form = self._form
        if form and form.filename is None and form.content_type in (None, "", "text/plain"):
            _refuse_text_field(await content.head(), expected)
        if not self.is_json:
            return
        if _JSON_TYPE.match(expected) or (name or "").lower().endswith("json"):
            return
        could_be_json = expected == media_types.UNKNOWN or expected.startswith("text/")
        if (_JSON_PLACEHOLDER if could_be_json else _JSON_START).match(await content.head()):
            raise UnsupportedMediaType(
                "The body is JSON, not a file. Send a form with a `file` part (curl -F "
                "file=@cv.pdf), or the file's bare bytes (curl --data-binary @cv.pdf). To store "
                "this JSON itself, name it *.json or send it as application/octet-stream."
            )


def _refuse_text_field(head: bytes, expected: str) -> None:
    """A part without a file name or a type may be a real file, so judge by its first bytes."""
    is_text = not head or media_types.can_be("text/*", head)
    mismatch = signatures.has_signature(expected) and not media_types.can_be(expected, head)
    could_be_text = media_types.can_be(expected, b"text")
    if _TEXT_PLACEHOLDER.fullmatch(head) or (is_text and mismatch and not could_be_text):
        raise UnsupportedMediaType(
            "The `file` part is a text field, not a file. Choose a file (with curl, put `@` before "
            "its path: -F file=@cv.pdf). To store this text itself, give the part a `filename`."
        )


def has_form(exchange: Exchange) -> bool:
    return forms.is_form(exchange.header(b"content-type") or "")


def incoming_file(
    exchange: Exchange, max_size: int, field_names: tuple[str, ...] | None
) -> IncomingFile:
    """Check the headers and prepare to read the file. The body is not read yet."""
    declared, size = exchange.header(b"content-type"), exchange.body.size
    if has_form(exchange):
        check_size(size and size - forms.MAX_OVERHEAD, max_size)
        form = forms.Form(declared or "", field_names)
        source = UploadSource(
            lambda: exchange.counted(_file_chunks(form, exchange)), None, size or 0
        )
        return IncomingFile(source, None, form)
    if forms.is_bundle(declared or ""):
        raise InvalidRequest(
            "Send a form as multipart/form-data, not multipart/mixed. To store this body "
            "as it is, send it as application/octet-stream."
        )
    source = UploadSource(lambda: exchange.counted(verified_body(exchange)), size)
    return IncomingFile(source, declared, None)


def _file_chunks(form: forms.Form, exchange: Exchange) -> Chunks:
    # The digest may be of the whole body, as RFC 9530 says, or of the file alone, since few clients
    # can hash a form that their library builds.
    of_body, of_file = ContentDigest.announced(exchange), ContentDigest.announced(exchange)
    if of_body is None or of_file is None:
        return form.file_chunks(exchange.body.chunks())
    chunks = of_file.watching(form.file_chunks(of_body.watching(exchange.body.chunks())))
    return matching_any(chunks, of_body, of_file)
