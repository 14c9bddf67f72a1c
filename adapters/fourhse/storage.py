"""Calls 4hse's attachment routes, and detects which id style the server accepts.

The documentation puts the attachment's path in the URL's path. 4hse's own client renames and
deletes with `?id=`, and its view sends no id at all, so the style of a read is unknown.
"""

from collections.abc import Callable
from contextlib import suppress
from functools import partial

from adapters.errors import GatewayError, NotFound, OutcomeUnknown, VendorForbidden, VendorRejected
from adapters.fourhse import paths, wire
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.index import SearchIndex
from adapters.fourhse.settings import OTHER_STYLE, IdStyle
from adapters.fourhse.upload_forms import UploadForms, may_be_unknown_route
from adapters.fourhse.wire import FolderNotShownError, Record
from adapters.model import ByteRange, Download
from adapters.transport.call import Call, Effect, Reply, vendor_status


class Storage:
    def __init__(self, api: FourHseApi, id_style: IdStyle | None) -> None:
        self._api = api
        self.concurrent_reads = api.concurrent_reads
        self.index = SearchIndex(api)
        self.create = UploadForms(api, id_style, partial(self.delete, force=False)).create
        self.id_style = id_style  # None until a view has shown which one works
        self._has_viewed = False
        self._change_style = id_style  # None until a rename or delete has worked

    async def view(self, path: str, *, exactly: bool = False) -> Record | None:
        """Return the record at a path. A folder is also tried without its slash, unless `exactly`.

        Viewing a folder is not documented, so None does not prove that a folder is absent.
        """
        styles: list[IdStyle] = [self.id_style] if self.id_style else ["query", "path"]
        spellings = dict.fromkeys((path, path if exactly else path.rstrip("/") or "/"))
        refusal = None
        for style in styles:
            for spelling in spellings:
                try:
                    if record := await self.view_in(style, spelling, is_folder=path.endswith("/")):
                        self.id_style, self._has_viewed = style, True
                        return record
                except FolderNotShownError as error:
                    refusal = error
        if refusal:
            raise refusal
        return None

    async def view_in(self, style: IdStyle, path: str, *, is_folder: bool = False) -> Record | None:
        call = self._call("get", "GET", "view", path, style)
        if is_folder:
            call.translate = wire.translate_folder_view
        try:
            record, _ = await self._api.fetch(call, Record)
        except (NotFound, VendorRejected) as error:
            # A server that lacks this style's route, or its `id`, answers 400, 404 or 405.
            if isinstance(error, NotFound) or style != self.id_style or is_folder:
                return None
            raise
        return record if paths.same_path(record.attachment_path, path) else None

    async def denies(self, path: str) -> bool:
        """Return whether 4hse itself answers 404 for the path, on a route that is known to work."""
        if not self._has_viewed:
            return False
        try:
            await self._api.fetch(self._call("get", "GET", "view", path), Record)
        except GatewayError as error:
            return isinstance(error, NotFound) and bool(error.vendor and error.vendor.message)
        return False

    async def download(self, path: str, span: ByteRange | None) -> Download:
        with suppress(VendorForbidden):  # then the download itself will tell
            if self.id_style is None and await self.view(path) is None:
                raise missing()
        call = self._call("download", "GET", "view", path)
        return await self._api.send(call, lambda call: self._api.transport.download(call, span))

    async def move(self, source: str, destination: str) -> Record | None:
        wanted = {"path": destination}
        reply = await self._change(
            lambda style: self._call("update", "PUT", "update", source, style, json=wanted)
        )
        body = reply.json()
        path = body.get("attachment_path") if isinstance(body, dict) else None
        if not path or not isinstance(path, str):
            return None
        if not paths.same_path(paths.split(path)[0], paths.split(destination)[0]):
            raise OutcomeUnknown("4hse names another folder than the one asked for. Look for it.")
        return Record(path, body.get("attachment_id"), body.get("data"))

    async def delete(self, path: str, *, force: bool) -> Reply:
        def prepare(style: IdStyle) -> Call:
            # PHP would read `force=false` as true.
            flag = "true" if force else None
            call = self._call("delete", "DELETE", "delete", path, style, force=flag)
            if not force:
                call.translate = wire.translate_unforced_delete
            return call

        return await self._change(prepare)

    async def _change(self, prepare: Callable[[IdStyle], Call]) -> Reply:
        """Send a rename or delete, whose id style may differ from that of a view."""
        style = self._change_style or self.id_style or "query"
        try:
            reply = await self._api.confirm(prepare(style))
        except (NotFound, VendorRejected) as error:
            if self._change_style or not _is_wrong_id_style(error):
                raise
            style = OTHER_STYLE[style]
            reply = await self._api.confirm(prepare(style))
        self._change_style = style
        return reply

    def _call(
        self,
        operation: str,
        method: str,
        action: str,
        path: str,
        style: IdStyle | None = None,
        *,
        json: object = None,
        force: str | None = None,
    ) -> Call:
        in_path = (style or self.id_style) == "path"
        return self._api.prepare(
            operation,
            method,
            f"/attachment/{action}" + (f"/{paths.encoded(path)}" if in_path else ""),
            {"id": None if in_path else path, "force": force},
            effect=Effect.READ if method == "GET" else Effect.WRITE,
            json=json,
        )


def missing() -> NotFound:
    return NotFound("4hse has nothing at this path. A rename or move gives a new id.")


def _is_wrong_id_style(error: NotFound | VendorRejected) -> bool:
    """Return whether the server lacks the route, or expected the id in the other place."""
    message = (error.vendor and error.vendor.message) or ""
    is_about_id = message.endswith("parameters: id")
    return may_be_unknown_route(error) and (vendor_status(error) != 400 or is_about_id)
