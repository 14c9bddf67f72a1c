"""The 4hse adapter."""

import re
from collections.abc import AsyncGenerator
from contextlib import suppress

from adapters.contract import Adapter, Capabilities, Context, ErasureResult
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotAFolder,
    NotFound,
    NotIndexed,
    OutcomeUnknown,
    VendorMisbehaved,
)
from adapters.fourhse import paths, wire
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.deletion import Deleter
from adapters.fourhse.folders import Folders, report_made_folders
from adapters.fourhse.links import Links
from adapters.fourhse.listing import Listing
from adapters.fourhse.lookup import PathLookup
from adapters.fourhse.probe import probe
from adapters.fourhse.settings import FourHseSettings
from adapters.fourhse.spellings import Spellings
from adapters.fourhse.storage import Storage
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
        sorts=("name", "size"),
        replace_content=True,
        folders=True,
        links=True,
        unique_names=True,
    )
    index_may_lag = True
    vendor_filters = ("content_type", "metadata")
    erasure_leaves = (
        "4hse's own backups, and entries in its index until that has caught up",
        "Files that others have just added at 4hse, and that its index does not show yet",
        "The folder itself",
    )

    def __init__(self, settings: FourHseSettings, context: Context) -> None:
        api = FourHseApi(settings, context)
        self._connection = context.connection
        self._jail = paths.Jail(settings.root)
        self._storage = Storage(api, settings.id_style)
        self._lookup = PathLookup(self._storage, context.folder_history)
        self._spellings = Spellings(self._storage, self._lookup, self._jail)
        self._folders = Folders(
            self._storage, self._jail, self._spellings, context.alone, self._lookup
        )
        self._deleter = Deleter(self._storage, self._lookup)
        self._links = Links(api, self._storage.view)
        self._listing = Listing(
            self._storage, self._links, self._jail, context.connection, self._spellings
        )

    def parse_parent(self, text: str) -> str:
        return self._jail.parse_folder(text)

    def parse_target(self, text: str) -> str:
        if not _ENTITY.fullmatch(text):
            raise InvalidRequest("A 4hse link target is the UUID of an entity.")
        return text.lower() if _UUID.fullmatch(text) else text

    def check_ref(self, ref: Ref) -> None:
        self._jail.check(ref)

    async def probe(self) -> str:
        return await probe(self._storage, self._spellings, self._jail)

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        return self._listing.scan(search, start, wanted)

    async def get(self, ref: Ref) -> Attachment:
        return self._attachment(await self._lookup.record(ref), folder=ref.is_folder)

    async def find(self, parent: str, name: str) -> Attachment | None:
        record = await self._spellings.find(parent, name)
        return self._attachment(record) if record else None

    async def require_folder(self, folder: str) -> None:
        with suppress(NotAFolder):
            if folder == "/" or await self._spellings.existing(folder):
                return
        raise NotFound("4hse has no such folder.")

    async def limits(self, parent: str) -> Limits:
        return Limits(label=paths.split(parent)[1] or None, max_name_length=MAX_NAME_LENGTH)

    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        return await self._storage.download(attachment.parent + attachment.name, span)

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        with report_made_folders() as made:
            sent = (file.content_type, content)
            record = await self._folders.create(file.parent, file.name, sent, made=made)
            try:
                return await self._verify_stored(record, file.content_type, content.size)
            except OutcomeUnknown as error:
                try:
                    await self._deleter.delete(record, force=False, recursive=False)
                except GatewayError:
                    raise error from None
                detail = "4hse did not store the whole file, so it was removed."
                raise VendorMisbehaved(detail) from None

    async def replace(self, current: Attachment, content_type: str, content: Content) -> Attachment:
        file = (content_type, content)
        record = await self._folders.create(current.parent, current.name, file, replace=True)
        return await self._verify_stored(record, content_type, content.size)

    async def create_folder(self, parent: str, name: str) -> Attachment:
        with report_made_folders() as made:
            record = await self._folders.create(parent, name, made=made)
        return self._attachment(record, folder=True)

    async def update(self, ref: Ref, changes: Changes) -> Attachment:
        destination = _destination(ref, changes)
        return await self._move(ref, await self._lookup.record(ref), *destination)

    async def update_known(self, current: Attachment, changes: Changes) -> Attachment:
        destination = _destination(current.ref, changes)
        # A folder is read again, since only its record shows whether 4hse wants a trailing slash.
        record = await self._reread(current) if current.ref.is_folder else wire.to_record(current)
        return await self._move(current.ref, record, *destination)

    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None:
        await self._delete(await self._lookup.record(ref), force, recursive)

    async def delete_known(self, known: Attachment, *, force: bool, recursive: bool) -> None:
        # A file's path may have become a folder's, which 4hse would delete with all it holds.
        await self._delete(await self._reread(known), force, recursive)

    def is_root(self, parent: str) -> bool:
        return paths.same_path(parent, self._jail.root)

    async def erase(self, attachment: Attachment) -> ErasureResult:
        if attachment.ref.is_folder:  # `view` may not show folders, so the delete's reply decides
            with suppress(NotFound):
                await self.delete_known(attachment, force=True, recursive=True)
            return "deleted"
        try:
            await self._lookup.record(attachment.ref)
        except NotFound:
            if not self._lookup.can_view(attachment.parent + attachment.name):
                raise VendorMisbehaved("4hse lists the file, but does not find its path.") from None
            return "deleted"
        return await super().erase(attachment)

    async def set_link(self, ref: Ref, target: str, *, linked: bool) -> None:
        record, links = await self._storage.concurrent_reads.both(
            lambda: self._lookup.record(ref), lambda: self._links.at(ref.parent + ref.key, target)
        )
        await (self._links.add if linked else self._links.remove)(record, target, links)

    async def _reread(self, known: Attachment) -> Record:
        """Read the record again. If only the lagging index misses it, use what is known."""
        try:
            return await self._lookup.record(known.ref)
        except NotIndexed:
            return wire.to_record(known)

    async def _delete(self, record: Record, force: bool, recursive: bool) -> None:
        await self._deleter.delete(record, force=force, recursive=recursive)
        if record.may_be_folder:
            self._spellings.clear_cache()

    async def _move(self, ref: Ref, record: Record, parent: str, name: str) -> Attachment:
        with report_made_folders() as made:
            moved = await self._folders.move(record, parent, name, made)
        if moved is None:
            return self._attachment(record, folder=ref.is_folder)
        shown = moved if moved.fields else await self._read_back(moved)
        if shown is None:
            moved.data = record.data
        return self._attachment(shown or moved, folder=ref.is_folder, presumed=shown is None)

    async def _read_back(self, record: Record) -> Record | None:
        with suppress(GatewayError):  # the write stands, whatever this read does
            return await self._storage.view(record.attachment_path)
        return None

    async def _verify_stored(self, record: Record, content_type: str, size: int) -> Attachment:
        """Check that 4hse stored the whole file.

        PHP drops an oversized file and carries on, which leaves a folder or an incomplete file.
        """
        whole = True
        if record.is_bare:
            record = await self._read_back(record) or record
        if presumed := record.is_bare and not record.attachment_path.endswith("/"):
            with suppress(GatewayError):
                whole = await self._has_content(record.attachment_path, size)
            data = record.fields | {"mimetype": content_type, "size": size}
            record = Record(record.attachment_path, record.attachment_id, data)
        if not whole or record.is_folder or record.size not in (None, size):
            raise OutcomeUnknown("What 4hse stored is not the file that was sent. Check it.")
        return self._attachment(record, presumed=presumed)

    async def _has_content(self, path: str, size: int) -> bool:
        """Open a download, since nothing else tells a file without metadata from a folder."""
        try:
            download = await self._storage.download(path, None)
        except GatewayError as error:
            if isinstance(error, NotFound) or vendor_status(error) in (400, 500):
                return False
            raise
        download.close()
        return download.size in (None, size)

    def _attachment(
        self, record: Record, *, folder: bool = False, presumed: bool = False
    ) -> Attachment:
        return wire.to_attachment(self._connection, record, folder=folder, presumed=presumed)


def _destination(ref: Ref, changes: Changes) -> tuple[str, str]:
    given = changes.given()
    parent = given.get("parent", ref.parent)
    if ref.is_folder and paths.is_within(parent, ref.parent + ref.key):
        raise InvalidRequest("A folder cannot be moved into itself.")
    return parent, given.get("name", ref.key.removesuffix("/"))
