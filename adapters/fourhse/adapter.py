"""The 4hse adapter."""

import re
from collections.abc import AsyncGenerator
from contextlib import aclosing, nullcontext, suppress

from adapters.contract import Adapter, Capabilities, Context
from adapters.errors import (
    GatewayError,
    HasLinks,
    InvalidRequest,
    NotEmpty,
    NotFound,
    OutcomeUnknown,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.fourhse import paths, wire
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.folders import Folders
from adapters.fourhse.links import Links
from adapters.fourhse.listing import Listing
from adapters.fourhse.settings import FourHseSettings
from adapters.fourhse.storage import OTHER_STYLE, Storage, missing
from adapters.fourhse.wire import Record
from adapters.ids import Ref
from adapters.model import (
    Attachment,
    ByteRange,
    Changes,
    Content,
    Download,
    Limits,
    NewFile,
    Position,
    Row,
    Search,
)
from adapters.names import MAX_NAME_LENGTH
from adapters.transport.call import vendor_status

_ENTITY = re.compile(r"[A-Za-z0-9_-]{1,64}")
_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


class FourHseAdapter(Adapter):
    capabilities = Capabilities(
        upload_fields=("name",),
        update_fields=("name", "parent"),
        filters=("q", "content_type", "recursive", "metadata", "linked_to"),
        replace_content=True,
        folders=True,
        links=True,
        unique_names=True,
    )

    def __init__(self, settings: FourHseSettings, context: Context) -> None:
        api = FourHseApi(settings, context)
        self._connection = context.connection
        self._jail = paths.Jail(settings.root)
        self._storage = Storage(api, settings.id_style)
        self._folders = Folders(self._storage, self._jail)
        self._links = Links(api)
        self._listing = Listing(self._storage, self._links, self._jail, context.connection)

    def parse_parent(self, text: str) -> str:
        return self._jail.parse_folder(text)

    def parse_target(self, text: str) -> str:
        if not _ENTITY.fullmatch(text):
            raise InvalidRequest("A 4hse link target is the UUID of an entity.")
        return text.lower() if _UUID.fullmatch(text) else text

    def check_ref(self, ref: Ref) -> None:
        self._jail.check(ref)

    async def probe(self) -> str:
        async with aclosing(self._storage.index({"root_path": self._jail.root})) as pages:
            _, records = await anext(pages, (1, list[Record]()))
        inside = [record for record in records if self._jail.holds(record.ref)]
        if not inside:
            return "signed in; `root` is empty or missing, so the id style is untested"
        sample = min(inside, key=lambda record: record.is_folder)
        path = sample.attachment_path
        with suppress(GatewayError):
            if await self._storage.view(path):
                return f'listed `root`, read a record with id_style = "{self._storage.id_style}"'
        other = OTHER_STYLE[self._storage.id_style or "query"]
        shown = None
        with suppress(GatewayError) if sample.is_folder else nullcontext():
            shown = await self._storage.view_in(other, path, is_folder=sample.is_folder)
        if shown:
            raise VendorMisbehaved(
                f'The id style is wrong for this server. Set id_style = "{other}", or leave it out.'
            )
        if sample.is_folder:
            return "listed `root`; with no file in sight, the id style is untested"
        raise VendorMisbehaved("4hse lists an attachment that it shows in neither `id_style`.")

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        return self._listing.scan(search, start)

    async def get(self, ref: Ref) -> Attachment:
        return self._attachment(await self._record(ref), folder=ref.is_folder)

    async def find(self, parent: str, name: str) -> Attachment | None:
        record = None
        with suppress(VendorRejected):
            record = await self._storage.view(parent + name)
        # A folder takes the name too, though `view` may refuse it or want its last slash.
        record = record or await self._listing.find_folder(Ref(parent, f"{name}/"), by_search=True)
        return self._attachment(record) if record else None

    async def limits(self, parent: str) -> Limits:
        return Limits(label=paths.split(parent)[1] or None, max_name_length=MAX_NAME_LENGTH)

    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        return await self._storage.download(attachment.parent + attachment.name, span)

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        record = await self._folders.create(file.parent, file.name, (file.content_type, content))
        try:
            return await self._verified(record, file.content_type, content.size)
        except OutcomeUnknown as error:
            try:
                await self._delete(record, force=False)
            except GatewayError:
                raise error from None
            raise VendorMisbehaved(
                "4hse did not store the whole file, so it was removed."
            ) from None

    async def replace(self, current: Attachment, content_type: str, content: Content) -> Attachment:
        file = (content_type, content)
        record = await self._folders.create(current.parent, current.name, file, replace=True)
        return await self._verified(record, content_type, content.size)

    async def create_folder(self, parent: str, name: str) -> Attachment:
        return self._attachment(await self._folders.create(parent, name), folder=True)

    async def update(self, ref: Ref, changes: Changes) -> Attachment:
        given = changes.given()
        parent = given.get("parent", ref.parent)
        destination = parent + given.get("name", ref.key.removesuffix("/"))
        if ref.is_folder and parent.startswith(ref.parent + ref.key):
            raise InvalidRequest("A folder cannot be moved into itself.")
        record = await self._record(ref)
        if paths.same_path(destination, record.attachment_path):
            return self._attachment(record, folder=ref.is_folder)
        if record.attachment_path.endswith("/"):
            destination += "/"
        source = record.attachment_path
        if parent != ref.parent:
            await self._folders.ensure(parent)
        moved = await self._storage.move(source, destination) or Record(destination)
        # The reply has no metadata. If reading it fails, the move still stands.
        moved.data = record.data
        with suppress(GatewayError):
            moved = await self._storage.view(moved.attachment_path) or moved
        return self._attachment(moved, folder=ref.is_folder)

    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None:
        record = await self._record(ref)
        # 4hse deletes a folder with all it holds, and only a media type proves a file.
        may_be_folder = ref.is_folder or record.mimetype is None
        folder = ref.parent + ref.key.removesuffix("/") + "/"
        if may_be_folder and not recursive and await self._listing.has_children(folder):
            raise NotEmpty("The folder is not empty. Delete it with recursive=true.")
        await self._delete(record, force=force)

    async def set_link(self, ref: Ref, target: str, *, linked: bool) -> None:
        record = await self._record(ref)
        await (self._links.add if linked else self._links.remove)(record, target)

    async def _delete(self, record: Record, *, force: bool) -> None:
        try:
            reply = await self._storage.delete(record.attachment_path, force=force)
            # A success with a body may be only the preview.
            gone = await self._is_gone(record) if reply.body.strip() else True
            if gone is None and (force or reply.json() is True):
                return
            if gone is None or (force and not gone):
                raise OutcomeUnknown("4hse did not confirm the delete. Look before you repeat it.")
            if not gone:
                raise wire.has_links(reply)
        except HasLinks as error:
            # Some servers preview every unforced delete, linked or not.
            if error.vendor is None or not wire.shows_no_links(error.vendor.preview):
                raise
            await self._delete(record, force=True)

    async def _is_gone(self, record: Record) -> bool | None:
        """None if 4hse will not say."""
        with suppress(GatewayError):
            if record.is_folder and not self._storage.shows_folders:
                return await self._listing.find_folder(record.ref) is None
            return await self._storage.view(record.attachment_path) is None
        return None

    async def _record(self, ref: Ref) -> Record:
        """As 4hse spells it, which is how writes must name it."""
        record = await self._storage.view(ref.parent + ref.key)
        if record is None and ref.is_folder:
            record = await self._listing.find_folder(ref)
        if record is None:
            raise missing()
        if record.ref != ref and not (ref.is_folder and record.mimetype is None):
            raise missing()
        return record

    async def _verified(self, record: Record, content_type: str, size: int) -> Attachment:
        """PHP drops an oversized file and carries on, which would leave a folder or a stump."""
        whole = True
        if record.is_bare:
            with suppress(GatewayError):  # if reading it back fails, the write stands
                with suppress(VendorRejected):
                    record = await self._storage.view(record.attachment_path) or record
                if record.is_bare:
                    whole = await self._has_content(record.attachment_path, size)
        if record.is_bare and not record.attachment_path.endswith("/"):
            record.data = record.fields | {"mimetype": content_type, "size": size}
        if not whole or record.is_folder or record.size not in (None, size):
            raise OutcomeUnknown("What 4hse stored is not the file that was sent. Check it.")
        return self._attachment(record)

    async def _has_content(self, path: str, size: int) -> bool:
        """Only a download tells a file without metadata from a folder of the same name."""
        try:
            download = await self._storage.download(path, None)
        except GatewayError as error:
            if isinstance(error, NotFound) or vendor_status(error) in (400, 500):
                return False
            raise
        download.close()
        return download.size in (None, size)

    def _attachment(self, record: Record, *, folder: bool = False) -> Attachment:
        return wire.to_attachment(self._connection, record, folder=folder)
