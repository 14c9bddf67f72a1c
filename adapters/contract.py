"""The adapter interface, the capabilities that an adapter declares, and its context."""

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
    """The folders that any replica changed recently, for a vendor whose index may lag."""

    async def record_made(self, folder: str) -> None: ...

    async def spellings(self, folder: str) -> dict[str, bool]:
        """Map each Unicode spelling of the folder to true (written to) or false (removed)."""


@dataclass(frozen=True)
class Context:
    """What the gateway provides to an adapter."""

    connection: str
    transport: Transport
    sessions: Callable[[SignIn], Sessions]
    spool: Callable[[AsyncGenerator[bytes, None]], AbstractAsyncContextManager[Content]]
    # Takes a short lock across replicas. Names that differ only in Unicode form share a lock.
    alone: Callable[[str], AbstractAsyncContextManager[object]] = nullcontext
    folder_history: FolderHistory | None = None


class Adapter(Protocol):
    """Translates the gateway's operations to the calls of one vendor account.

    Every argument has already passed the `parse_` and `check_` methods. The methods that are not
    abstract are optional, and `capabilities` says which of them the adapter overrides.
    """

    capabilities: Capabilities
    index_may_lag: bool = False  # `scan` can miss a write that `get` already shows
    # If true, an update is refused while the store is down, since it could undo another write.
    update_resends_content: bool = False
    sizes_are_exact: bool = True  # a listed `size` is the length of the content
    vendor_filters: Names = ()  # the filters with which `scan` costs fewer calls
    erasure_leaves: Names = ("The vendor's own backups",)  # an erasure's receipt lists these

    @abstractmethod
    def parse_parent(self, text: str) -> str:
        """Return the canonical form, or raise InvalidRequest."""

    @abstractmethod
    def check_ref(self, ref: Ref) -> None:
        """Raise NotFound unless this connection could have issued the ref."""

    @abstractmethod
    async def probe(self) -> str:
        """Sign in and read something without changing it. Return a summary for `check`."""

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
        """Raise Unsupported for a field that the vendor has, but not on this parent."""

    def file_name(self, attachment: Attachment) -> str:
        """Return the name under which a download is saved."""
        return attachment.name

    async def update_known(self, current: Attachment, changes: Changes) -> Attachment:
        """Update an attachment that `get` has just returned, without reading it again."""
        return await self.update(current.ref, changes)

    async def delete_known(self, known: Attachment, *, force: bool, recursive: bool) -> None:
        """Delete an attachment that the vendor showed within the cache's `ttl`."""
        await self.delete(known.ref, force=force, recursive=recursive)

    def parse_wildcard(self, text: str) -> str | None:
        """Return the canonical form of a wildcard parent such as `Candidate/*`, or else None.

        `scan` gets a wildcard as its only parent, and must then yield rows by rising numeric key.
        """
        return None

    def scan_after(self, wildcard: str, number: int) -> AsyncGenerator[Row, None]:
        """Yield the wildcard's attachments whose numeric key is above `number`, lowest first."""
        raise Unsupported("This vendor cannot list across parents.")

    async def highest_number(self, wildcard: str) -> int:
        """Return the numeric key of the wildcard's newest attachment, or 0 if it has none."""
        raise Unsupported("This vendor cannot list across parents.")

    async def require_folder(self, folder: str) -> None:
        """Raise NotFound if the folder does not exist. `scan` lists a missing folder as empty."""

    def is_root(self, parent: str) -> bool:
        """Return whether this parent contains every other parent."""
        return parent == "/"

    async def hidden_files(self, parent: str) -> list[Attachment]:
        """Return the files that the vendor keeps but `scan` omits. Listed ones may be included."""
        return []

    async def erase(self, attachment: Attachment) -> ErasureResult:
        """Remove a listed or hidden attachment for good, and confirm the removal with a read."""
        with suppress(NotFound, OutcomeUnknown):  # the read below shows the result
            await self.delete_known(attachment, force=True, recursive=True)
        with suppress(NotFound):
            await self.get(attachment.ref)
            raise VendorMisbehaved("The vendor still has the file after its delete.")
        return "deleted"

    async def find_parents(self, search: ParentSearch) -> list[FoundParent]:
        """Return every live record that matches. Raise Unsupported if some might be missing."""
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
        """Return an adapter for the same connection that uses the caller's own vendor token."""
        raise Unsupported("This vendor takes no token from the caller.")


@dataclass(frozen=True)
class Vendor:
    """Pairs a vendor's settings class with the factory of its adapter."""

    settings: type[ConnectionSettings]
    adapter: Callable[[Any, Context], Adapter]
