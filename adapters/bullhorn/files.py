"""Uploads, overwrites, downloads and deletes files. Content travels raw or as base64 in JSON."""

from collections.abc import Awaitable, Callable, Collection
from typing import Any, TypeVar

from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.wire import FILE_TYPE, NO_EXTERNAL_ID, Created
from adapters.errors import NotFound, VendorError, VendorRejected
from adapters.feature_detection import CircuitBreaker
from adapters.ids import Ref
from adapters.model import Attachment, ByteRange, Content, Download, NewFile
from adapters.names import split_extension
from adapters.transport import base64_json
from adapters.transport.bodies import Form
from adapters.transport.call import Call, encode_query, vendor_status

T = TypeVar("T")

_MAX_QUERY_LENGTH = 4000  # a raw transfer carries its metadata in the URL
_CLEARABLE = {"description": "description", "category": "type"}
_UNDOCUMENTED = ("distribution", "fileType", "isPrivate")


class Files:
    def __init__(self, api: BullhornApi, *, raw: bool) -> None:
        self._api = api
        self._raw = raw
        self._raw_downloads = CircuitBreaker()
        self._raw_updates = CircuitBreaker()
        self._undocumented_fields = {name: CircuitBreaker() for name in _UNDOCUMENTED}

    async def download(self, file: Attachment, span: ByteRange | None) -> Download:
        if self._raw and self._raw_downloads.allow_call():
            download = await self._open(f"{_path(file)}/raw", span)
            # Bullhorn's documentation calls this reply multipart, though clients get plain bytes.
            if not _is_multipart(download.content_type) or _is_multipart(file.content_type):
                return download
            download.close()
            self._raw_downloads.record_failure()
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
            raw=self._raw,
        )
        return created.file_id

    async def overwrite(
        self, current: Attachment, wanted: Attachment, content: Content, *, allow_raw: bool
    ) -> Collection[str]:
        """Replace the content and metadata. Return the undocumented fields that were accepted."""
        fields = _update_fields(current, wanted)
        extras = {
            name: value
            for name, value in _undocumented(current).items()
            if self._undocumented_fields[name].allow_call()
        }
        in_query = "fileExtension" not in fields and extras.keys() <= {"distribution"}
        raw = allow_raw and self._raw and in_query and self._raw_updates.allow_call()
        if raw:
            try:
                return await self._update(_path(current), fields, extras, content, raw=True)
            except (NotFound, VendorRejected) as error:
                # The raw update is documented, but no client is known to use it.
                if vendor_status(error) not in (404, 405):
                    raise
                if content.spent:
                    self._raw_updates.record_failure()
                    detail = "Bullhorn refused a raw update. Send it again, and it goes as base64."
                    raise VendorError(detail, error.vendor) from None
        accepted = await self._update(_path(current), fields, extras, content, raw=False)
        if raw:  # the file exists, so the refusal meant that the raw route is missing
            self._raw_updates.record_failure()
        return accepted

    async def overwrite_with(
        self, current: Attachment, wanted: Attachment, content: Content, extras: Collection[str]
    ) -> None:
        """Overwrite as base64 with exactly the undocumented fields in `extras`, or fail."""
        fields = _update_fields(current, wanted)
        fields |= {name: value for name, value in _undocumented(current).items() if name in extras}
        confirm = self._api.transport.confirm
        await self._send(confirm, "POST", _path(current), fields, content, raw=False)

    async def delete(self, ref: Ref) -> None:
        path = f"file/{ref.parent}/{ref.key}"
        await self._api.call(self._api.transport.confirm, "delete", "DELETE", path)

    async def _update(
        self,
        path: str,
        fields: dict[str, str],
        extras: dict[str, Any],
        content: Content,
        *,
        raw: bool,
    ) -> Collection[str]:
        """Send the update. If Bullhorn rejects some of `extras`, send it again without them."""
        try:
            confirm = self._api.transport.confirm
            await self._send(confirm, "POST", path, fields | extras, content, raw=raw)
        except VendorRejected as error:
            message = (error.vendor and error.vendor.message) or ""
            named = {name for name in extras if name in message}
            # Bullhorn's SDK sends `distribution`, so it is dropped only if the error names it.
            dropped = named or extras.keys() - {"distribution"}
            # A breaker opens only for a field that the error names, and not for one that is
            # guessed.
            for name in named:
                self._undocumented_fields[name].record_failure()
            if named and content.spent:
                detail = "Bullhorn refused a field. Send it again, and it goes without that one."
                raise VendorError(detail, error.vendor) from None
            if not dropped or content.spent:
                raise
            others = {name: value for name, value in extras.items() if name not in dropped}
            return await self._update(path, fields, others, content, raw=raw)
        return extras.keys()

    async def _open(self, path: str, span: ByteRange | None) -> Download:
        return await self._api.call(
            lambda call: self._api.transport.download(call, span), "download", "GET", path
        )

    async def _send(
        self,
        send: Callable[[Call], Awaitable[T]],
        method: str,
        path: str,
        fields: dict[str, Any],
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
        "fileType": FILE_TYPE,
        "name": file.name or "file",
        "contentType": file.content_type,
        "description": file.description,
        "type": file.category,
    }
    return {name: value for name, value in fields.items() if value}


def _update_fields(current: Attachment, wanted: Attachment) -> dict[str, str]:
    """Return every field, changed or not, since Bullhorn may clear those that are left out."""
    fields = _fields(wanted)
    for ours, theirs in _CLEARABLE.items():
        if getattr(current, ours) and not getattr(wanted, ours):
            fields[theirs] = ""
    extension = str(current.vendor_data.get("fileExtension") or "")
    from_name = split_extension(wanted.name)[1]
    if extension and extension != from_name and (wanted.name == current.name or not from_name):
        fields["fileExtension"] = extension
    return fields


def _undocumented(file: Attachment) -> dict[str, Any]:
    """Return the values that an update might reset, but is not documented to accept."""
    values = {name: file.vendor_data.get(name) for name in _UNDOCUMENTED}
    values["isPrivate"] = file.private
    return {name: value for name, value in values.items() if value and value != FILE_TYPE}


def _path(file: Attachment) -> str:
    return f"file/{file.parent}/{file.vendor_id}"


def _is_multipart(content_type: str | None) -> bool:
    return (content_type or "").lower().startswith("multipart/")
