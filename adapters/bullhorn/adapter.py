"""The Bullhorn adapter."""

from collections.abc import AsyncGenerator
from contextlib import suppress

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.auth import BullhornAuth
from adapters.bullhorn.erasure import ERASURE_LEAVES, Eraser
from adapters.bullhorn.files import Files
from adapters.bullhorn.limits import read_limits
from adapters.bullhorn.listing import Listing
from adapters.bullhorn.pages import MAX_COUNT
from adapters.bullhorn.parents import ParentFinder
from adapters.bullhorn.private_files import (
    PrivateFiles,
    check_external_id,
    is_placeholder,
    without_placeholders,
)
from adapters.bullhorn.probe import Probe
from adapters.bullhorn.records import NO_SUCH_FILE, Records
from adapters.bullhorn.settings import BullhornSettings
from adapters.bullhorn.updates import Updater
from adapters.bullhorn.wildcards import WildcardListing
from adapters.bullhorn.wire import Entity
from adapters.contract import Adapter, Capabilities, Context, ErasureResult
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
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
    Presumed,
    Row,
    Search,
)
from adapters.names import split_extension
from adapters.positions import head
from adapters.sessions import SignIn

_FIELDS = ("name", "description", "category", "external_id", "private")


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
    erasure_leaves = ERASURE_LEAVES

    def __init__(self, settings: BullhornSettings, context: Context) -> None:
        auth = BullhornAuth(settings, context.transport)
        self._settings = settings
        self._context = context
        sessions = context.sessions(SignIn(auth.renew))
        self._api = BullhornApi(context.transport, sessions, settings.rate_limit)
        self._files = Files(self._api, raw=settings.transfer == "raw")
        self._listing = Listing(self._api, context.connection, settings.extra_fields)
        self._records = Records(self._api, self._listing, context.connection, settings.extra_fields)
        self._private = PrivateFiles(self._files, self._records, self._listing)
        self._updater = Updater(self._files, self._records, self._private, context)
        self._eraser = Eraser(self._api, self._files, self._records, context.connection)
        self._parents = ParentFinder(self._api)
        self._wildcards = WildcardListing(self._api, context.connection, settings.extra_fields)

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
            rows = self._wildcards.scan(entity_type, after, wanted, search.created_after)
        else:
            rows = self._listing.scan(list(map(Entity.parse, search.parents)), start, wanted)
        return without_placeholders(rows)

    def scan_after(self, wildcard: str, number: int) -> AsyncGenerator[Row, None]:
        rows = self._wildcards.scan(wildcard.removesuffix("/*"), max(number, 0), MAX_COUNT)
        return without_placeholders(rows)

    async def highest_number(self, wildcard: str) -> int:
        return await self._wildcards.highest_number(wildcard.removesuffix("/*"))

    async def find_parents(self, search: ParentSearch) -> list[FoundParent]:
        return await self._parents.find(search)

    async def get(self, ref: Ref) -> Attachment:
        file = await self._records.get(ref)
        if is_placeholder(file):
            raise NotFound(NO_SUCH_FILE)
        return file

    async def limits(self, parent: str) -> Limits:
        return await read_limits(self._api, Entity.parse(parent))

    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        return await self._files.download(attachment, span)

    async def upload(self, file: NewFile, content: Content) -> Attachment:
        # `check_fields` gets no values, so the two writes that take an `external_id` check it.
        check_external_id(file.external_id)
        if file.private:
            return await self._private.upload(file, content)
        if not content.replayable:
            # An expired session or a wrong parent must show before the bytes start.
            await self._api.require_parent(Entity.parse(file.parent))
        ref = Ref(file.parent, str(await self._files.create(file, content)))
        sent = Presumed(
            id=ref.id,
            connection=self._context.connection,
            size=content.size,
            vendor_id=ref.key,
            **file.metadata(),
        )
        stored = await self._records.read_back(sent) if file.read_back else sent
        if content.size and stored.size == 0 and not stored.name:
            await self._discard(ref)
            raise VendorMisbehaved("Bullhorn stored an empty, nameless file, which was removed.")
        return stored

    async def replace(self, current: Attachment, content_type: str, content: Content) -> Attachment:
        return await self._updater.replace(current, content_type, content)

    async def update(self, ref: Ref, changes: Changes) -> Attachment:
        return await self.update_known(await self.get(ref), changes)

    async def update_known(self, current: Attachment, changes: Changes) -> Attachment:
        check_external_id(changes.external_id)
        return await self._updater.update(current, changes)

    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None:
        await self.get(ref)
        await self._files.delete(ref)

    async def delete_known(self, known: Attachment, *, force: bool, recursive: bool) -> None:
        await self._files.delete(known.ref)  # a file never changes its parent

    async def hidden_files(self, parent: str) -> list[Attachment]:
        files = await self._eraser.all_files(Entity.parse(parent))
        # A placeholder has nothing to erase, and may belong to an upload that is in progress.
        return [file for file in files if not is_placeholder(file)]

    async def erase(self, attachment: Attachment) -> ErasureResult:
        await self._eraser.erase(attachment)
        return "overwritten"

    async def _discard(self, ref: Ref) -> None:
        try:
            await self._files.delete(ref)
        except GatewayError as error:
            detail = f"Bullhorn stored an empty file, {ref.key}, which could not be removed."
            raise OutcomeUnknown(detail, error.vendor) from None
