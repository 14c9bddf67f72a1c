"""The Bullhorn adapter."""

from collections.abc import AsyncGenerator
from contextlib import aclosing, closing, suppress

from msgspec.structs import asdict, replace

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.auth import BullhornAuth
from adapters.bullhorn.files import Files
from adapters.bullhorn.limits import describe_files, read_limits
from adapters.bullhorn.listing import MAX_COUNT, Listing
from adapters.bullhorn.settings import BullhornSettings
from adapters.bullhorn.wire import Entity
from adapters.contract import Adapter, Capabilities, Context
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
    OutcomeUnknown,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.ids import Ref, foreign_id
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
from adapters.sessions import SignIn

_FIELDS = ("name", "description", "category", "external_id")
_MISSING = "Bullhorn has no such attachment or parent."


class BullhornAdapter(Adapter):
    capabilities = Capabilities(
        upload_fields=_FIELDS,
        update_fields=_FIELDS,
        filters=("q", "content_type", "category", "metadata"),
        max_lengths=wire.MAX_LENGTHS,
        replace_content=True,
    )

    def __init__(self, settings: BullhornSettings, context: Context) -> None:
        auth = BullhornAuth(settings, context.transport)
        self._settings = settings
        self._context = context
        self._api = BullhornApi(context.transport, context.sessions(SignIn(auth.renew)))
        self._files = Files(self._api, raw=settings.transfer == "raw")
        self._listing = Listing(self._api, context.connection, settings.extra_fields)
        self._reads_by_id: bool | None = None  # None until a file has been found either way

    def parse_parent(self, text: str) -> str:
        return str(Entity.parse(text))

    def check_ref(self, ref: Ref) -> None:
        with suppress(InvalidRequest):
            if self.parse_parent(ref.parent) == ref.parent and wire.NUMBER.fullmatch(ref.key):
                return
        raise foreign_id()

    async def probe(self) -> str:
        with suppress(NotFound, VendorRejected):  # either one comes after the sign-in
            await self._api.read("ping", "ping", {}, dict)
        described = await describe_files(self._api, "Candidate")
        return "signed in" + (", read the description of candidate files" if described else "")

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        return self._listing.scan([Entity.parse(text) for text in search.parents], start, wanted)

    async def get(self, ref: Ref) -> Attachment:
        parent = Entity.parse(ref.parent)
        if self._reads_by_id is False:
            return await self._find_in_list(parent, ref)
        fields = wire.file_fields(parent.type, self._settings.extra_fields)
        path = f"entity/{parent.type}FileAttachment/{ref.key}"
        try:
            record = await self._api.read_record("get", path, fields)
        except (NotFound, VendorRejected):
            if self._reads_by_id:
                raise
            found = await self._find_in_list(parent, ref)
            self._reads_by_id = False
            return found
        self._reads_by_id = True
        # This URL names no parent, and the file routes may not check theirs.
        if record.get("isDeleted") or wire.owner_of(record, parent.type) != parent:
            raise NotFound(_MISSING)
        return wire.to_attachment(self._context.connection, parent, record)

    async def limits(self, parent: str) -> Limits:
        return await read_limits(self._api, Entity.parse(parent))

    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        return await self._files.download(attachment, span)

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        if not content.replayable:
            # An expired session or a wrong parent must show before the bytes start.
            await self._api.require_parent(Entity.parse(file.parent))
        ref = Ref(file.parent, str(await self._files.create(file, content)))
        stored = await self._read_back(
            Attachment(
                id=ref.id,
                connection=self._context.connection,
                size=content.size,
                vendor_id=ref.key,
                **asdict(file),
            )
        )
        if content.size and stored.size == 0 and not stored.name:
            await self._discard(ref)
            raise VendorMisbehaved("Bullhorn stored an empty, nameless file, which was removed.")
        return stored

    async def replace(self, current: Attachment, content_type: str, content: Content) -> Attachment:
        wanted = replace(current, content_type=content_type, size=content.size)
        await self._files.overwrite(current, wanted, content, allow_raw=True)
        return await self._read_back(wanted)

    async def update(self, ref: Ref, changes: Changes) -> Attachment:
        current = await self.get(ref)
        wanted = replace(current, **changes.given())
        if wanted == current:
            return current
        # Bullhorn takes no update without the content. Base64 shows a cut or foreign reply for
        # what it is, so that neither can be written over the file.
        with closing(await self._files.download_base64(current)) as download:
            async with self._context.spool(download.chunks) as content:
                if current.size and not content.size:
                    raise VendorMisbehaved("Bullhorn sent no content, so nothing was changed.")
                await self._files.overwrite(current, wanted, content, allow_raw=False)
        return await self._read_back(wanted)

    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None:
        await self.get(ref)
        await self._delete(ref)

    async def _delete(self, ref: Ref) -> None:
        path = f"file/{ref.parent}/{ref.key}"
        await self._api.call(self._context.transport.confirm, "delete", "DELETE", path)

    async def _discard(self, ref: Ref) -> None:
        try:
            await self._delete(ref)
        except GatewayError as error:
            detail = f"Bullhorn stored an empty file, {ref.key}, which could not be removed."
            raise OutcomeUnknown(detail, error.vendor) from None

    async def _find_in_list(self, parent: Entity, ref: Ref) -> Attachment:
        """The way of Bullhorn's own SDK, for a server that has no route for one file."""
        async with aclosing(self._listing.scan([parent], (), MAX_COUNT)) as rows:
            async for row in rows:
                if row.attachment.vendor_id == ref.key:
                    return row.attachment
        raise NotFound(_MISSING)

    async def _read_back(self, written: Attachment) -> Attachment:
        try:
            return await self.get(written.ref)
        except GatewayError:
            return written  # the write stands
