"""The Bullhorn adapter."""

from collections.abc import AsyncGenerator
from contextlib import closing, suppress

from msgspec.structs import asdict, replace

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.auth import BullhornAuth
from adapters.bullhorn.files import Files
from adapters.bullhorn.listing import Listing
from adapters.bullhorn.settings import BullhornSettings
from adapters.bullhorn.wire import Entity
from adapters.contract import Adapter, Capabilities, Context
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
    OutcomeUnknown,
    VendorForbidden,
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
_REFUSALS = (NotFound, VendorForbidden, VendorRejected)


class BullhornAdapter(Adapter):
    capabilities = Capabilities(
        upload_fields=_FIELDS,
        update_fields=_FIELDS,
        filters=("q", "content_type", "category", "metadata"),
        # Checked here because Bullhorn may cut longer values short without a word.
        max_lengths={"name": 100, "category": 50, "external_id": 100},
        replace_content=True,
    )

    def __init__(self, settings: BullhornSettings, context: Context) -> None:
        auth = BullhornAuth(settings, context.transport)
        self._settings = settings
        self._context = context
        self._api = BullhornApi(context.transport, context.sessions(SignIn(auth.renew)))
        self._files = Files(self._api, raw=settings.transfer == "raw")
        self._listing = Listing(self._api, context.connection, settings.extra_fields)

    def parse_parent(self, text: str) -> str:
        return str(Entity.parse(text))

    def check_ref(self, ref: Ref) -> None:
        with suppress(InvalidRequest):
            if self.parse_parent(ref.parent) == ref.parent and wire.NUMBER.fullmatch(ref.key):
                return
        raise foreign_id()

    async def probe(self) -> str:
        await self._api.ping()
        described = await self._describe("Candidate")
        return "signed in" + (", read the description of candidate files" if described else "")

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        return self._listing.scan([Entity.parse(text) for text in search.parents], start, wanted)

    async def get(self, ref: Ref) -> Attachment:
        parent = Entity.parse(ref.parent)
        query = {"fields": wire.file_fields(parent.type, self._settings.extra_fields)}
        path = f"entity/{parent.type}FileAttachment/{ref.key}"
        record = (await self._api.read("get", path, query, wire.One)).data
        # This URL names no parent, and the file routes may not check theirs.
        if record.get("isDeleted") or wire.owner_of(record, parent.type) != parent:
            raise NotFound("Bullhorn has no such attachment or parent.")
        return wire.to_attachment(self._context.connection, parent, record)

    async def limits(self, parent: str) -> Limits:
        entity = Entity.parse(parent)
        query = {"fields": f"id,{wire.LABEL_FIELDS[entity.type]}"}
        try:
            record = (await self._api.read("entity", f"entity/{entity}", query, wire.One)).data
        except VendorRejected:
            record = {}
        fields = await self._describe(entity.type)
        lengths = {name: field.max_length for name, field in fields.items()}
        options = fields["type"].options if "type" in fields else None
        longest_name = self.capabilities.max_lengths["name"]
        return Limits(
            label=wire.to_label(record),
            max_name_length=min(lengths.get("name") or longest_name, longest_name),
            max_description_length=lengths.get("description"),
            categories=[str(option.value) for option in options] if options else None,
        )

    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        return await self._files.download(attachment, span)

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        if not content.replayable:
            await self._api.ping()  # an expired session must show before the bytes start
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

    async def _describe(self, entity_type: str) -> dict[str, wire.FieldMeta]:
        path, query = f"meta/{entity_type}FileAttachment", {"fields": "*", "meta": "full"}
        try:
            meta = await self._api.read("meta", path, query, wire.EntityMeta)
        except _REFUSALS:
            return {}
        return {field.name: field for field in meta.fields}

    async def _read_back(self, written: Attachment) -> Attachment:
        try:
            return await self.get(written.ref)
        except GatewayError:
            return written  # the write stands
