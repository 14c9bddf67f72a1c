"""The Bullhorn adapter."""

from collections.abc import AsyncGenerator
from contextlib import suppress

from msgspec.structs import asdict

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.auth import BullhornAuth
from adapters.bullhorn.files import Files
from adapters.bullhorn.limits import read_limits
from adapters.bullhorn.listing import Listing
from adapters.bullhorn.pages import MAX_COUNT
from adapters.bullhorn.parents import Parents
from adapters.bullhorn.probe import Probe
from adapters.bullhorn.records import Records
from adapters.bullhorn.settings import BullhornSettings
from adapters.bullhorn.updates import Updates
from adapters.bullhorn.wildcards import Wildcards
from adapters.bullhorn.wire import Entity
from adapters.contract import Adapter, Capabilities, Context
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    OutcomeUnknown,
    VendorMisbehaved,
)
from adapters.ids import Ref, foreign_id
from adapters.model import (
    Attachment,
    ByteRange,
    Changes,
    Content,
    Download,
    FoundParent,
    Limits,
    NewFile,
    ParentSearch,
    Position,
    Row,
    Search,
)
from adapters.names import split_extension
from adapters.positions import head
from adapters.sessions import SignIn

_FIELDS = ("name", "description", "category", "external_id")


class BullhornAdapter(Adapter):
    capabilities = Capabilities(
        upload_fields=_FIELDS,
        update_fields=_FIELDS,
        filters=(
            *("q", "content_type", "category", "metadata"),
            *("created_after", "created_before", "external_id", "private"),
        ),
        sorts=("created_at", "name", "size"),
        parent_filters=("email", "external_id", "name"),
        max_lengths=wire.MAX_LENGTHS,
        replace_content=True,
        wildcard_parents=True,
        wildcard_watch_sees=("attachment.created",),
    )
    update_resends_content = True
    sizes_are_exact = False

    def __init__(self, settings: BullhornSettings, context: Context) -> None:
        auth = BullhornAuth(settings, context.transport)
        self._settings = settings
        self._context = context
        sessions = context.sessions(SignIn(auth.renew))
        self._api = BullhornApi(context.transport, sessions, settings.rate_limit)
        self._files = Files(self._api, raw=settings.transfer == "raw")
        self._listing = Listing(self._api, context.connection, settings.extra_fields)
        self._records = Records(self._api, self._listing, context.connection, settings.extra_fields)
        self._updates = Updates(self._api, self._files, self._records, context)
        self._parents = Parents(self._api)
        self._wildcards = Wildcards(self._api, context.connection, settings.extra_fields)

    def parse_parent(self, text: str) -> str:
        return str(Entity.parse(text))

    def parse_wildcard(self, text: str) -> str | None:
        entity_type = wire.wildcard_type(text)
        return entity_type and f"{entity_type}/*"

    def file_name(self, attachment: Attachment) -> str:
        name, extension = attachment.name, attachment.vendor_data.get("fileExtension")
        ending = "." + extension.strip().lstrip(".") if isinstance(extension, str) else ""
        has_it = name.rstrip().lower().endswith(ending.lower())
        return name if has_it or split_extension(name + ending)[1] != ending else name + ending

    def check_ref(self, ref: Ref) -> None:
        with suppress(InvalidRequest):
            if self.parse_parent(ref.parent) == ref.parent and wire.NUMBER.fullmatch(ref.key):
                return
        raise foreign_id()

    async def probe(self) -> str:
        return await Probe(self._settings, self._api, self._listing, self._records).run()

    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        if entity_type := wire.wildcard_type(search.parents[0]):
            after = max(head(start) - 1, 0)
            return self._wildcards.scan(entity_type, after, wanted, search.created_after)
        return self._listing.scan([Entity.parse(text) for text in search.parents], start, wanted)

    def scan_after(self, wildcard: str, number: int) -> AsyncGenerator[Row, None]:
        return self._wildcards.scan(wildcard.removesuffix("/*"), max(number, 0), MAX_COUNT)

    async def highest_number(self, wildcard: str) -> int:
        return await self._wildcards.highest_number(wildcard.removesuffix("/*"))

    async def find_parents(self, search: ParentSearch) -> list[FoundParent]:
        return await self._parents.find(search)

    async def get(self, ref: Ref) -> Attachment:
        return await self._records.get(ref)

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
        stored = await self._records.read_back(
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
        return await self._updates.replace(current, content_type, content)

    async def update(self, ref: Ref, changes: Changes) -> Attachment:
        return await self.update_known(await self.get(ref), changes)

    async def update_known(self, current: Attachment, changes: Changes) -> Attachment:
        return await self._updates.update(current, changes)

    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None:
        await self.get(ref)
        await self._delete(ref)

    async def delete_known(self, known: Attachment, *, force: bool, recursive: bool) -> None:
        await self._delete(known.ref)  # a file never changes its parent

    async def _delete(self, ref: Ref) -> None:
        path = f"file/{ref.parent}/{ref.key}"
        await self._api.call(self._context.transport.confirm, "delete", "DELETE", path)

    async def _discard(self, ref: Ref) -> None:
        try:
            await self._delete(ref)
        except GatewayError as error:
            detail = f"Bullhorn stored an empty file, {ref.key}, which could not be removed."
            raise OutcomeUnknown(detail, error.vendor) from None
