"""What an adapter must do, what it declares, and what it is handed."""

from abc import abstractmethod
from collections.abc import AsyncGenerator, Callable
from contextlib import AbstractAsyncContextManager, nullcontext, suppress
from dataclasses import dataclass
from typing import Annotated, Any, Literal, Protocol

from msgspec import Meta, Struct

from adapters.errors import NotFound, OutcomeUnknown, Unsupported, VendorMisbehaved
from adapters.ids import Ref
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
from adapters.sessions import Sessions, SignIn
from adapters.settings import ConnectionSettings
from adapters.transport.client import Transport

Names = tuple[str, ...]
ErasureResult = Literal["overwritten", "deleted"]


class Capabilities(Struct, frozen=True, kw_only=True):
    """What a connection can do. Anything else is refused before the vendor is called."""

    upload_fields: Annotated[Names, Meta(description="What an upload stores.")]
    update_fields: Annotated[Names, Meta(description="What PATCH can change.")]
    filters: Annotated[Names, Meta(description="The filters that a list takes.")]
    sorts: Annotated[Names, Meta(description="The fields that a list can be sorted by.")] = ()
    parent_filters: Annotated[Names, Meta(description="What a parent can be found by.")] = ()
    max_lengths: Annotated[dict[str, int], Meta(description="Fixed limits, by field.")] = {}
    renditions: Annotated[
        Names, Meta(description="Offered in place of the original; the first is the default.")
    ] = ()
    replace_content: bool = False
    folders: bool = False
    links: bool = False
    unique_names: Annotated[bool, Meta(description="Whether `on_conflict` matters.")] = False
    processing: Annotated[bool, Meta(description="Whether `wait` matters.")] = False
    checks_limits: Annotated[
        bool, Meta(description="Whether uploads are held to the vendor's live limits first.")
    ] = False
    caller_auth: Annotated[bool, Meta(description="Whether `X-Vendor-Token` is needed.")] = False
    wildcard_parents: Annotated[
        bool, Meta(description="Whether a list takes a parent such as `Candidate/*`.")
    ] = False
    watch_sees: Annotated[
        Names, Meta(description="The events that a watch on a named parent can find.")
    ] = ("attachment.created", "attachment.updated", "attachment.deleted")
    wildcard_watch_sees: Annotated[
        Names, Meta(description="The events that a watch on a wildcard parent can find.")
    ] = ()


class FolderHistory(Protocol):
    """What all replicas have lately done to folders, for a vendor whose index may lag."""

    async def record_made(self, folder: str) -> None: ...

    async def spellings(self, folder: str) -> dict[str, bool]:
        """Each Unicode spelling of the folder that was written to (true) or removed (false)."""


@dataclass(frozen=True)
class Context:
    """What the gateway provides to an adapter."""

    connection: str
    transport: Transport
    sessions: Callable[[SignIn], Sessions]
    spool: Callable[[AsyncGenerator[bytes, None]], AbstractAsyncContextManager[Content]]
    # A lock across replicas for a short step. Names that differ only in Unicode form share one.
    alone: Callable[[str], AbstractAsyncContextManager[object]] = nullcontext
    folder_history: FolderHistory | None = None


class Adapter(Protocol):
    """One vendor account. Arguments have passed the `parse_` and `check_` methods.

    The methods with a body are optional: `capabilities` says which are overridden.
    """

    capabilities: Capabilities
    index_may_lag: bool = False  # `scan` can miss a write that `get` already shows
    update_resends_content: bool = False  # so `update` needs the path lock, as `replace` does
    sizes_are_exact: bool = True  # a listed `size` is the length of the content
    vendor_filters: Names = ()  # the filters with which `scan` costs fewer calls
    erasure_leaves: Names = ("The vendor's own backups",)  # for the receipt of an erasure

    @abstractmethod
    def parse_parent(self, text: str) -> str:
        """Return the canonical form, or raise InvalidRequest."""

    @abstractmethod
    def check_ref(self, ref: Ref) -> None:
        """Raise NotFound unless this connection could have issued the ref."""

    @abstractmethod
    async def probe(self) -> str:
        """Sign in and read something, changing nothing. Say what was seen."""

    @abstractmethod
    def scan(self, search: Search, start: Position, wanted: int) -> AsyncGenerator[Row, None]:
        """Yield attachments in a stable order, lazily, from `start` (empty: the beginning).

        The caller expects to take about `wanted` rows, and applies the filters itself.
        """

    @abstractmethod
    async def get(self, ref: Ref) -> Attachment: ...

    @abstractmethod
    async def limits(self, parent: str) -> Limits: ...

    @abstractmethod
    async def download(
        self, attachment: Attachment, rendition: str | None, span: ByteRange | None
    ) -> Download:
        """Open the bytes. The result covers `span`, and may be the whole file."""

    @abstractmethod
    async def upload(self, file: NewFile, content: Content) -> Attachment: ...

    @abstractmethod
    async def update(self, ref: Ref, changes: Changes) -> Attachment: ...

    @abstractmethod
    async def delete(self, ref: Ref, *, force: bool, recursive: bool) -> None: ...

    def check_fields(self, parent: str, fields: Names) -> None:
        """Raise Unsupported if this parent cannot hold a field that the vendor's others can."""

    def file_name(self, attachment: Attachment) -> str:
        """The name to save the content under."""
        return attachment.name

    async def update_known(self, current: Attachment, changes: Changes) -> Attachment:
        """As `update`, for what `get` has just returned, so that it need not be read again."""
        return await self.update(current.ref, changes)

    async def delete_known(self, known: Attachment, *, force: bool, recursive: bool) -> None:
        """As `delete`, for what the vendor showed under this id within the cache's `ttl`."""
        await self.delete(known.ref, force=force, recursive=recursive)

    def parse_wildcard(self, text: str) -> str | None:
        """The canonical form of a parent that stands for many and ends in `/*`, else None.

        `scan` takes one as its only parent, and yields rows by rising number.
        """
        return None

    def scan_after(self, wildcard: str, number: int) -> AsyncGenerator[Row, None]:
        """A wildcard's attachments whose key is a number above this one, lowest first."""
        raise Unsupported("This vendor cannot list across parents.")

    async def highest_number(self, wildcard: str) -> int:
        """The key of a wildcard's newest attachment, or 0."""
        raise Unsupported("This vendor cannot list across parents.")

    async def require_folder(self, folder: str) -> None:
        """Raise NotFound for a folder that does not exist, and so lists as empty."""

    def is_root(self, parent: str) -> bool:
        """Whether this parent holds all the others."""
        return parent == "/"

    async def hidden_files(self, parent: str) -> list[Attachment]:
        """Files that the vendor keeps and `scan` leaves out. It may give listed ones too."""
        return []

    async def erase(self, attachment: Attachment) -> ErasureResult:
        """Remove a listed or hidden attachment for good. Return only once a read has shown it."""
        with suppress(NotFound, OutcomeUnknown):  # the read below shows the result
            await self.delete_known(attachment, force=True, recursive=True)
        with suppress(NotFound):
            await self.get(attachment.ref)
            raise VendorMisbehaved("The vendor still has the file after its delete.")
        return "deleted"

    async def find_parents(self, search: ParentSearch) -> list[FoundParent]:
        """Every live record that truly matches. Raise Unsupported if some might be missing."""
        raise Unsupported("This vendor cannot search for parents.")

    async def replace(self, current: Attachment, content_type: str, content: Content) -> Attachment:
        raise Unsupported("This vendor cannot replace a file's content.")

    async def find(self, parent: str, name: str) -> Attachment | None:
        raise Unsupported("This vendor's names are not unique.")

    async def create_folder(self, parent: str, name: str) -> Attachment:
        raise Unsupported("This vendor has no folders.")

    def parse_target(self, text: str) -> str:
        """Return the canonical form of a link target, or raise InvalidRequest."""
        raise Unsupported("This vendor has no links.")

    async def set_link(self, ref: Ref, target: str, *, linked: bool) -> None:
        """Link or unlink, idempotently. The caller holds a lock on the target."""
        raise Unsupported("This vendor has no links.")

    def for_caller(self, token: str) -> "Adapter":
        """The same connection, seen through a vendor token that the caller sent."""
        raise Unsupported("This vendor takes no token from the caller.")


@dataclass(frozen=True)
class Vendor:
    settings: type[ConnectionSettings]
    adapter: Callable[[Any, Context], Adapter]
