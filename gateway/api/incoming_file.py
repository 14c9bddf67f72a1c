"""The file in a request: a raw body, or the `file` part of a form."""

from collections.abc import AsyncIterator, Sequence
from contextlib import asynccontextmanager

from adapters.errors import InvalidRequest
from gateway.http import form_headers, forms
from gateway.http.content_digest import ContentDigest, matching_any, verified_body
from gateway.http.exchange import Exchange
from gateway.runtime.connection import Connection, transferring
from gateway.transfer import media_types
from gateway.transfer.content import Chunks, Incoming, check_size, receive


class IncomingFile:
    def __init__(
        self,
        content: Incoming,
        content_type: str | None,
        filename: str | None = None,
        fields: Sequence[tuple[str, str]] = (),
    ) -> None:
        self.content = content
        self.content_type = content_type
        self.fields = fields
        self._filename = filename

    @property
    def filename(self) -> str | None:
        """Raises if the name cannot be decoded, so ask only when no other name was given."""
        return form_headers.readable(self._filename)


def has_form(exchange: Exchange) -> bool:
    return forms.is_form(exchange.header(b"content-type") or "")


@asynccontextmanager
async def incoming_file(
    exchange: Exchange,
    connection: Connection,
    field_names: tuple[str, ...] | None,
    *,
    hashed: bool,
    typed: bool = True,
) -> AsyncIterator[IncomingFile]:
    """A raw body of known length is still unread. Any other is in the spool, whole.

    Unless `typed`, the media type that the sender declares is not looked at.
    """
    declared, size = exchange.header(b"content-type"), exchange.body.size
    spool, limit = connection.spool, connection.max_upload_size
    with transferring(connection):
        if not has_form(exchange):
            if forms.is_bundle(declared or ""):
                raise InvalidRequest(
                    "Send a form as multipart/form-data, not multipart/mixed. To store this body "
                    "as it is, send it as application/octet-stream."
                )
            content_type = media_types.parse_declared(declared) if typed else None
            source = connection.screened(exchange.counted(verified_body(exchange)), size)
            async with receive(spool, source, size, limit=limit, hashed=hashed) as content:
                yield IncomingFile(content, content_type)
            return
        check_size(size and size - forms.MAX_OVERHEAD, limit)
        form = forms.Form(declared or "", field_names)
        source = connection.screened(exchange.counted(_file_of(form, exchange)), None)
        async with receive(
            spool, source, None, limit=limit, hashed=hashed, expected_size=size or 0
        ) as content:
            content_type = media_types.parse_declared(form.content_type) if typed else None
            yield IncomingFile(content, content_type, form.filename, form.fields)


def _file_of(form: forms.Form, exchange: Exchange) -> Chunks:
    # RFC 9530 means the whole body, but few clients can hash a form that their library builds.
    of_body, of_file = ContentDigest.announced(exchange), ContentDigest.announced(exchange)
    if of_body is None or of_file is None:
        return form.file_chunks(exchange.body.chunks())
    chunks = of_file.watching(form.file_chunks(of_body.watching(exchange.body.chunks())))
    return matching_any(chunks, of_body, of_file)
