"""The types that all vendors are translated to and from."""

from collections.abc import AsyncGenerator, Callable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Annotated, Any, Literal, Protocol

from msgspec import UNSET, Meta, Struct, UnsetType
from msgspec.json import Decoder

from adapters.errors import NotReady, ProcessingFailed
from adapters.ids import Ref

Kind = Literal["file", "folder"]
Status = Literal["ready", "processing", "failed"]
ParentFilter = Literal["email", "external_id", "name"]
Position = tuple[int, ...]
Timestamp = Annotated[str, Meta(extra_json_schema={"format": "date-time"})]


def timestamp(moment: datetime) -> Timestamp:
    """Format in UTC with milliseconds. msgspec would write no fraction, or six digits."""
    return moment.astimezone(UTC).isoformat(timespec="milliseconds").replace("+00:00", "Z")


class Attachment(Struct, kw_only=True):
    """A file or folder. What the vendor does not tell is null."""

    id: Annotated[str, Meta(description="Opaque and safe to store. A 4hse rename changes it.")]
    connection: str
    parent: str
    kind: Kind = "file"
    name: str
    content_type: str | None = None
    size: int | None = None
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    private: Annotated[bool | None, Meta(description="Hidden from most of the vendor's users.")] = (
        None
    )
    status: Status = "ready"
    created_at: Timestamp | None = None
    renditions: tuple[str, ...] = ()
    vendor_id: str | None = None
    vendor_data: Annotated[dict[str, Any], Meta(description="The vendor's other fields.")] = {}

    @property
    def ref(self) -> Ref:
        return Ref.from_id(self.id)

    def require_ready(self) -> None:
        if self.status == "processing":
            raise NotReady("The vendor is still processing this file.", retry_after=1)
        if self.status == "failed":
            raise ProcessingFailed("The vendor failed to process this file, so it has no content.")


decode_attachment = Decoder(Attachment).decode


class Presumed(Attachment, kw_only=True):
    """The result of a write that was not read back. Its fields come from what was sent."""


class NewFile(Struct, frozen=True, kw_only=True):
    """The destination and metadata of an upload."""

    parent: str
    name: str
    content_type: str
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    private: bool = False  # the bytes may go only to a record that was read back as private
    read_back: bool = True  # false if the caller needs no more than the id

    def metadata(self) -> dict[str, Any]:
        """Return the fields that the stored attachment will have."""
        names = ("parent", "name", "content_type", "description", "category", "external_id")
        return {name: getattr(self, name) for name in names}


class Changes(Struct, frozen=True, forbid_unknown_fields=True):
    """Fields to change. One that is left out is kept, and null clears it."""

    name: str | UnsetType = UNSET
    description: str | UnsetType | None = UNSET
    category: str | UnsetType | None = UNSET
    external_id: str | UnsetType | None = UNSET
    parent: Annotated[str, Meta(description="Moves the attachment.")] | UnsetType = UNSET
    private: bool | UnsetType = UNSET

    def given(self) -> dict[str, Any]:
        values = {field: getattr(self, field) for field in self.__struct_fields__}
        return {field: value for field, value in values.items() if value is not UNSET}


class Search(Struct, frozen=True, kw_only=True):
    """What to list: the children of `parents`, or what is linked to a target."""

    parents: tuple[str, ...] = ()
    linked_to: str | None = None
    recursive: bool = False
    q: str | None = None
    content_type: str | None = None
    category: str | None = None
    metadata: tuple[str, str] | None = None
    created_after: Timestamp | None = None
    created_before: Timestamp | None = None
    external_id: str | None = None
    private: bool | None = None
    sort: str | None = None  # applied by the gateway; an adapter keeps its own order


class ParentSearch(Struct, frozen=True):
    """A search for the records of one type whose `filter` field matches `value`."""

    type: str
    filter: ParentFilter
    value: str


class FoundParent(Struct):
    """A record that can hold attachments."""

    parent: str
    name: str | None = None
    primary_attachment_id: Annotated[
        str | None, Meta(description="The CV that the vendor names for a candidate.")
    ] = None


class Row(Struct):
    """A listed attachment, with a position at or shortly before it from which to resume a scan."""

    position: Position
    attachment: Attachment
    ends_reply: bool = False  # the next row costs another vendor call
    sorted_as: str = ""  # the row's sort key in a vendor index that may lag


class Quota(Struct):
    """How many attachments the parent may hold, and holds now."""

    max: int
    used: int


class Limits(Struct, kw_only=True):
    """What a parent accepts. Null means that no limit is known."""

    label: str | None = None
    max_size: int | None = None
    content_types: list[str] | None = None
    max_name_length: int | None = None
    max_description_length: int | None = None
    categories: list[str] | None = None
    quota: Quota | None = None


class ByteRange(Struct, frozen=True):
    """One HTTP byte range. Without `first`, `last` counts bytes back from the end."""

    first: int | None
    last: int | None = None

    def within(self, size: int) -> range:
        """Return the offsets that the range selects in a file of this size, which may be none."""
        if self.first is None:
            return range(max(size - (self.last or 0), 0), size)
        return range(self.first, size if self.last is None else min(self.last + 1, size))

    def __str__(self) -> str:
        return "bytes=" + "-".join("" if n is None else str(n) for n in (self.first, self.last))


class Content(Protocol):
    """A stream of bytes of known length, to be sent to a vendor."""

    @property
    def size(self) -> int: ...

    @property
    def replayable(self) -> bool:
        """Whether `chunks` can be read more than once."""

    @property
    def spent(self) -> bool:
        """Whether `chunks` can no longer be read."""

    def chunks(self) -> AsyncGenerator[bytes, None]:
        """Yield exactly `size` bytes, or raise before the last of them."""


@dataclass(slots=True)
class Download:
    """An open reply with a file's bytes from `offset` on. Its receiver must call `close`."""

    chunks: AsyncGenerator[bytes, None]
    close: Callable[[], None]
    offset: int = 0
    size: int | None = None  # of the whole file
    content_type: str | None = None
    strong_etag: str | None = None
    framed: bool = True  # false if a cut connection would look like the end of the file
    opening: bytes = b""  # the first few bytes of `chunks`, if they have already been read
    last_modified: str | None = None  # as the vendor wrote it
