"""The `file` calls: download, upload, update and delete."""

import secrets
from collections.abc import AsyncIterator
from urllib.parse import quote

from gateway.sandbox.base.blobs import StoredFile
from gateway.sandbox.base.downloads import file_reply
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, Stream, json_reply
from gateway.sandbox.bullhorn.base64_json import download_body
from gateway.sandbox.bullhorn.errors import not_found
from gateway.sandbox.bullhorn.state import Tenant
from gateway.sandbox.bullhorn.switches import BullhornSwitches
from gateway.sandbox.bullhorn.uploads import receive

UNKNOWN_TYPE = "application/octet-stream"


class FileRoutes:
    def __init__(self, tenant: Tenant, switches: BullhornSwitches) -> None:
        self._tenant = tenant
        self._switches = switches

    async def download(self, exchange: Exchange) -> Reply:
        file = self._file(exchange)
        switches = self._switches
        if "raw" not in exchange.params:
            body = download_body(
                file,
                escape_slashes=switches.escape_slashes,
                content_first=switches.file_content_first,
            )
            sized = switches.send_content_length and not switches.escape_slashes
            return Reply(200, {"Content-Type": "application/json;charset=UTF-8"}, body, sized)
        if switches.raw_download_multipart:
            return _as_multipart(file, sized=switches.send_content_length)
        content_type = switches.raw_download_type or file.content_type
        return file_reply(exchange, file.blob, content_type, switches)

    async def upload(self, exchange: Exchange) -> Reply:
        upload = await receive(exchange, self._switches)
        file = self._tenant.add(
            self._parent(exchange),
            upload.name,
            upload.content_type or UNKNOWN_TYPE,
            upload.blob.keep(),
            upload.fields,
        )
        return json_reply({"fileId": int(file.vendor_id), "changeType": "INSERT"})

    async def update(self, exchange: Exchange) -> Reply:
        if "raw" in exchange.params and self._switches.raw_update_missing:
            raise not_found("Resource")
        upload = await receive(exchange, self._switches)
        file = self._file(exchange)
        if self._switches.file_updates_ignored:
            return Reply()
        fields, old_type = upload.fields, file.content_type
        forgotten = self._switches.private_needs_resending and not upload.says_private
        if self._switches.update_clears_private or forgotten:
            fields = fields | {"isPrivate": False}
        if self._switches.update_clears_omitted:
            fields, old_type = {"description": None, "type": None} | fields, UNKNOWN_TYPE
        content_type = upload.content_type or old_type
        self._tenant.update(file, upload.name, content_type, upload.blob.keep(), fields)
        return Reply()

    async def delete(self, exchange: Exchange) -> Reply:
        file = self._file(exchange)
        self._tenant.delete(file)
        return json_reply({"fileId": int(file.vendor_id), "changeType": "DELETED"})

    def _parent(self, exchange: Exchange) -> str:
        parent = f"{exchange.params['type']}/{int(exchange.params['id'])}"
        if parent not in self._tenant.parents:
            raise not_found("Entity")
        return parent

    def _file(self, exchange: Exchange) -> StoredFile:
        parent = self._parent(exchange)
        file = self._tenant.readable(exchange.params["type"], exchange.params["file"])
        if file is None or (self._switches.file_routes_check_parent and file.parent != parent):
            raise not_found("File")
        return file


def _as_multipart(file: StoredFile, *, sized: bool) -> Reply:
    boundary = secrets.token_hex(12)
    before = (
        f"--{boundary}\r\n"
        f'Content-Disposition: form-data; name="file"; filename="{quote(file.name)}"\r\n'
        f"Content-Type: {file.content_type}\r\n\r\n"
    ).encode()
    after = f"\r\n--{boundary}--\r\n".encode()
    source = file.blob.stream()

    async def chunks() -> AsyncIterator[bytes]:
        yield before
        async for chunk in source.chunks:
            yield chunk
        yield after

    body = Stream(chunks(), len(before) + source.length + len(after), source.close)
    return Reply(200, {"Content-Type": f"multipart/form-data; boundary={boundary}"}, body, sized)
