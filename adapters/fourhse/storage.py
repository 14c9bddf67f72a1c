"""4hse's attachment routes, in whichever of their two spellings the server understands.

The documentation puts a path in the URL's path, and 4hse's own client puts it in the query.
"""

from collections.abc import AsyncGenerator, Callable
from contextlib import aclosing
from urllib.parse import quote

from adapters.errors import NotFound, VendorMisbehaved, VendorRejected
from adapters.fourhse import paths, wire
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.settings import IdStyle
from adapters.fourhse.wire import Record
from adapters.model import ByteRange, Content, Download
from adapters.transport.bodies import Form
from adapters.transport.call import Call, Effect, Reply, vendor_status

OTHER_STYLE: dict[IdStyle, IdStyle] = {"path": "query", "query": "path"}


class Storage:
    def __init__(self, api: FourHseApi, id_style: IdStyle | None) -> None:
        self._api = api
        self.id_style = id_style  # None until a view has shown which one works
        self.create_style: IdStyle = id_style or "path"
        self.create_style_proven = False
        self.shows_folders = False  # known once a view of one has worked
        self._change_style = id_style  # None until a rename or delete has worked

    async def view(self, path: str) -> Record | None:
        """The record at a path. A folder is tried with and without its last slash.

        That folders can be viewed at all is not documented, so None does not prove one absent.
        """
        styles: list[IdStyle] = [self.id_style] if self.id_style else ["query", "path"]
        for style in styles:
            for spelling in dict.fromkeys((path, path.rstrip("/") or "/")):
                if record := await self.view_in(style, spelling, is_folder=path.endswith("/")):
                    self.id_style = style
                    self.shows_folders |= path.endswith("/") and record.is_folder
                    return record
        return None

    async def view_in(self, style: IdStyle, path: str, *, is_folder: bool = False) -> Record | None:
        try:
            record, _ = await self._api.fetch(self._call("get", "GET", "view", path, style), Record)
        except (NotFound, VendorRejected) as error:
            # A server that lacks this style's route, or its `id`, answers 400, 404 or 405.
            if isinstance(error, NotFound) or style != self.id_style or is_folder:
                return None
            raise
        return record if paths.same_path(record.attachment_path, path) else None

    async def index(
        self, filters: dict[str, str], first_page: int = 1
    ) -> AsyncGenerator[tuple[int, list[Record]], None]:
        pages = self._api.pages("list", "/attachment/index", filters, list[Record], first_page)
        try:
            async with aclosing(pages):
                async for page in pages:
                    yield page
        except NotFound as error:
            # A missing folder may be 404 or an empty list. A missing route has no JSON message.
            if error.vendor is None or error.vendor.message is None:
                raise

    async def download(self, path: str, span: ByteRange | None) -> Download:
        if self.id_style is None and await self.view(path) is None:
            raise missing()
        call = self._call("download", "GET", "view", path)
        return await self._api.send(call, lambda call: self._api.transport.download(call, span))

    async def create(
        self,
        folder: str,
        name: str,
        file: tuple[str, Content] | None = None,
        *,
        replace: bool = False,
        style: IdStyle | None = None,
    ) -> Record:
        """Store a file (its media type and content), or without one make a folder."""
        style = style or self.create_style
        route, path = (_encoded(folder), name) if style == "path" else ("create", folder + name)
        form = Form({"path": path, "replace": "1" if replace else "0"})
        call = self._api.prepare(
            "upload" if file else "create_folder",
            "POST",
            f"/attachment/{route}",
            effect=Effect.WRITE,
            body=form.with_file(name, *file) if file else form.without_file(),
            headers=form.headers,
        )
        record, _ = await self._api.fetch(call, Record)
        if paths.split(record.attachment_path)[0] != folder:
            raise VendorMisbehaved(
                "4hse created the attachment in another folder than the one asked for. Remove it "
                "there, and set the connection's `id_style` to the other value."
            )
        self.create_style, self.create_style_proven = style, True
        return record

    async def move(self, source: str, destination: str) -> Record | None:
        wanted = {"path": destination}
        reply = await self._change(
            lambda style: self._call("update", "PUT", "update", source, style, json=wanted)
        )
        body = reply.json()
        if isinstance(body, dict) and isinstance(body.get("attachment_path"), str):
            return Record(body["attachment_path"], body.get("attachment_id"))
        return None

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
        """Only reads are known to work with `?id=`, so a view does not prove a write's style."""
        style = self._change_style or self.id_style or "query"
        try:
            reply = await self._api.confirm(prepare(style))
        except (NotFound, VendorRejected) as error:
            if self._change_style or vendor_status(error) not in (404, 405):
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
            f"/attachment/{action}" + (f"/{_encoded(path)}" if in_path else ""),
            {"id": None if in_path else path, "force": force},
            effect=Effect.READ if method == "GET" else Effect.WRITE,
            json=json,
        )


def missing() -> NotFound:
    return NotFound("4hse has nothing at this path. A rename or move gives a new id.")


def may_be_unknown_route(error: NotFound | VendorRejected) -> bool:
    return vendor_status(error) in (400, 404, 405)


def _encoded(path: str) -> str:
    return quote(path, safe="")
