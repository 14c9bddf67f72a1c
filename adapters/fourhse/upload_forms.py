"""Sends 4hse's create call, and detects which of its two forms the server accepts.

The documented form names the folder in the URL. 4hse's own client posts a whole path to `create`.
"""

from collections.abc import Awaitable, Callable
from contextlib import suppress

from adapters.errors import GatewayError, NotFound, OutcomeUnknown, VendorError, VendorRejected
from adapters.fourhse import paths
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.settings import OTHER_STYLE, IdStyle
from adapters.fourhse.wire import Record
from adapters.model import Content
from adapters.transport.bodies import Form
from adapters.transport.call import Effect, vendor_status

TypedContent = tuple[str, Content]  # a media type and the content


class UploadForms:
    def __init__(
        self, api: FourHseApi, first: IdStyle | None, remove: Callable[[str], Awaitable[object]]
    ) -> None:
        self._api = api
        self._style: IdStyle = first or "path"
        self._proven = False
        self._remove = remove

    async def create(
        self,
        folder: str,
        name: str,
        file: TypedContent | None = None,
        *,
        replace: bool = False,
        style: IdStyle | None = None,
        folder_exists: bool = False,
    ) -> Record:
        """Store a file, or make a folder if `file` is None.

        A missing folder is refused just like an unknown route, so the other form is tried only if
        `folder_exists`.
        """
        style = style or self._style
        try:
            return await self._send(style, folder, name, file, replace)
        except (NotFound, VendorRejected) as error:
            ruled_out = self._proven and style == self._style
            if ruled_out or not folder_exists or not may_be_unknown_route(error):
                raise
            refusal = error
        if file is not None and file[1].spent:
            self._style = self._style if self._proven else OTHER_STYLE[style]
            detail = "4hse refused this form of upload. Send it again to try the other form."
            raise VendorError(detail, refusal.vendor)
        try:
            return await self._send(OTHER_STYLE[style], folder, name, file, replace)
        except NotFound:
            raise refusal from None

    async def _send(
        self, style: IdStyle, folder: str, name: str, file: TypedContent | None, replace: bool
    ) -> Record:
        route, path = (
            (paths.encoded(folder), name) if style == "path" else ("create", folder + name)
        )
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
        if paths.same_path(paths.split(record.attachment_path)[0], folder):
            self._style, self._proven = style, True
            return record
        misplaced = (f"create/{name}", f"create{folder}{name}") if style == "query" else ()
        if any(paths.same_path(record.attachment_path, each) for each in misplaced):
            raise await self._remove_misplaced(record)
        raise OutcomeUnknown(
            "4hse created the attachment in another folder than the one asked for. Remove it "
            "there, and set the connection's `id_style` to the other value."
        )

    async def _remove_misplaced(self, record: Record) -> OutcomeUnknown:
        """The server took `create` for a folder. Clean up, and switch to the documented form."""
        self._style, self._proven = "path", True
        left = "Remove it there"
        if record.is_likely_file:
            with suppress(GatewayError):
                await self._remove(record.attachment_path)
                left = "The gateway has asked it to remove the file. See what is left there"
        return OutcomeUnknown(
            f"4hse created the attachment below /create/, not where it was asked to. {left}, take "
            "`id_style` out of the connection's settings, and send the request again."
        )


def may_be_unknown_route(error: NotFound | VendorRejected) -> bool:
    return vendor_status(error) in (400, 404, 405)
