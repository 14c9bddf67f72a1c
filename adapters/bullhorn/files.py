"""Moves a file's bytes, raw or as base64 in JSON."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.wire import NO_EXTERNAL_ID, Created
from adapters.errors import NotFound, VendorError, VendorRejected
from adapters.model import Attachment, ByteRange, Content, Download, NewFile
from adapters.names import split_extension
from adapters.transport import base64_json
from adapters.transport.bodies import Form
from adapters.transport.call import Call, encode_query, vendor_status

T = TypeVar("T")

_MAX_QUERY_LENGTH = 4000  # a raw transfer carries its metadata in the URL
_CLEARABLE = {"description": "description", "category": "type"}


class Files:
    def __init__(self, api: BullhornApi, *, raw: bool) -> None:
        self._api = api
        # Calls count against a quota, so a raw route that has failed is not tried again.
        self._raw_uploads = self._raw_downloads = self._raw_updates = raw

    async def download(self, file: Attachment, span: ByteRange | None) -> Download:
        if self._raw_downloads:
            download = await self._open(f"{_path(file)}/raw", span)
            # Bullhorn's documentation calls this reply multipart, though clients get plain bytes.
            if not _is_multipart(download.content_type) or _is_multipart(file.content_type):
                return download
            download.close()
            self._raw_downloads = False
        return await self.download_base64(file)

    async def download_base64(self, file: Attachment) -> Download:
        document = await self._open(_path(file), None)
        return Download(base64_json.extract(document.chunks, "fileContent"), document.close)

    async def create(self, file: NewFile, content: Content) -> int:
        created, _ = await self._send(
            lambda call: self._api.transport.fetch_json(call, Created),
            "PUT",
            f"file/{file.parent}",
            _fields(file),
            content,
            raw=self._raw_uploads,
        )
        return created.file_id

    async def overwrite(
        self, current: Attachment, wanted: Attachment, content: Content, *, allow_raw: bool
    ) -> None:
        fields = _update_fields(current, wanted)
        confirm, path = self._api.transport.confirm, _path(current)
        raw = allow_raw and self._raw_updates and "fileExtension" not in fields
        if raw:
            try:
                await self._send(confirm, "POST", path, fields, content, raw=True)
                return
            except (NotFound, VendorRejected) as error:
                # The raw update is documented, but no client is known to use it.
                if vendor_status(error) not in (404, 405):
                    raise
                if content.spent:
                    self._raw_updates = False
                    detail = "Bullhorn refused a raw update. Send it again, and it goes as base64."
                    raise VendorError(detail, error.vendor) from None
        try:
            await self._send(confirm, "POST", path, fields, content, raw=False)
        except VendorRejected as error:
            # Bullhorn's own SDK sends this field, but its documentation does not list it.
            named = error.vendor is not None and "distribution" in (error.vendor.message or "")
            if not named or "distribution" not in fields or content.spent:
                raise
            del fields["distribution"]
            await self._send(confirm, "POST", path, fields, content, raw=False)
        if raw:  # the file is there, so it was the route that was missing
            self._raw_updates = False

    async def _open(self, path: str, span: ByteRange | None) -> Download:
        return await self._api.call(
            lambda call: self._api.transport.download(call, span), "download", "GET", path
        )

    async def _send(
        self,
        send: Callable[[Call], Awaitable[T]],
        method: str,
        path: str,
        fields: dict[str, str],
        content: Content,
        *,
        raw: bool,
    ) -> T:
        operation = "upload" if method == "PUT" else "update"
        if raw and len(encode_query(fields)) <= _MAX_QUERY_LENGTH:
            form = Form({})
            media_type = fields.get("contentType", "application/octet-stream")
            body = form.with_file(fields["name"], media_type, content)
            return await self._api.call(
                send, operation, method, f"{path}/raw", fields, body, form.headers
            )
        body = base64_json.embed(fields, "fileContent", content)
        headers = {"Content-Type": "application/json"}
        return await self._api.call(send, operation, method, path, None, body, headers)


def _fields(file: NewFile | Attachment) -> dict[str, str]:
    fields = {
        "externalID": file.external_id or NO_EXTERNAL_ID,
        "fileType": "SAMPLE",
        "name": file.name or "file",
        "contentType": file.content_type,
        "description": file.description,
        "type": file.category,
    }
    return {name: value for name, value in fields.items() if value}


def _update_fields(current: Attachment, wanted: Attachment) -> dict[str, str]:
    """Every field again, since Bullhorn may clear those that are left out."""
    fields = _fields(wanted)
    for ours, theirs in _CLEARABLE.items():
        if getattr(current, ours) and not getattr(wanted, ours):
            fields[theirs] = ""
    if distribution := current.vendor_data.get("distribution"):
        fields["distribution"] = distribution
    extension = current.vendor_data.get("fileExtension") or ""
    from_name = split_extension(wanted.name)[1]
    if extension and extension != from_name and (wanted.name == current.name or not from_name):
        fields["fileExtension"] = extension
    return fields


def _path(file: Attachment) -> str:
    return f"file/{file.parent}/{file.vendor_id}"


def _is_multipart(content_type: str | None) -> bool:
    return (content_type or "").lower().startswith("multipart/")
