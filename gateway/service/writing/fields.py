"""Checks the metadata of a write against what the connection can hold."""

from collections.abc import Mapping
from typing import Any, Literal

from msgspec import Struct
from msgspec.structs import asdict, replace

from adapters.errors import InvalidRequest, QuotaExceeded, UnsupportedMediaType
from adapters.model import Limits
from adapters.names import CONTROL_CHARACTER, clean_name
from gateway.runtime.connection import Connection
from gateway.service.reads import get_limits
from gateway.transfer import media_types
from gateway.transfer.content import check_size

OnConflict = Literal["fail", "replace", "rename"]
OPTIONAL_FIELDS = ("description", "category", "external_id")

_ONE_LINE_FIELDS = ("category", "external_id")


class Upload(Struct, frozen=True, kw_only=True):
    """The destination, metadata and options of a new file."""

    parent: str
    name: str | None = None
    content_type: str | None = None  # if None, it is detected
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    on_conflict: OnConflict = "fail"
    wait: float = 0
    private: bool = False
    minimal: bool = False  # the caller wants only the id, so the file is not read back

    def parameters(self) -> dict[str, Any]:
        """Return the fields as records store and digest them: for a public file, as in 0.2."""
        left_out = ("minimal",) if self.private else ("minimal", "private")
        return {name: value for name, value in asdict(self).items() if name not in left_out}


def check_upload(connection: Connection, upload: Upload) -> Upload:
    """Return the upload in canonical form, or refuse it. The vendor is not called."""
    allowed = connection.capabilities.upload_fields
    parent = connection.parse_parent(upload.parent)
    name = None if upload.name is None else clean_name(upload.name)
    values = {field: value for field in OPTIONAL_FIELDS if (value := getattr(upload, field))}
    if "name" in allowed:
        if name is None:
            raise InvalidRequest("`name` is required: give it in the query or as the filename.")
        values["name"] = name
    if upload.private:
        values["private"] = True
    check_fields(connection, parent, values, allowed)
    return replace(upload, parent=parent, name=name)


def check_fields(
    connection: Connection, parent: str, values: Mapping[str, object], allowed: tuple[str, ...]
) -> None:
    for name, value in values.items():
        connection.require(name in allowed, f"the field `{name}` here")
        if not isinstance(value, str):
            continue
        check_length(name, value, connection.capabilities.max_lengths.get(name))
        if name in _ONE_LINE_FIELDS and CONTROL_CHARACTER.search(value):
            raise InvalidRequest(f"`{name}` has a control character.")
        if "\0" in value:  # a database would cut the text at the NUL, or refuse it
            raise InvalidRequest(f"`{name}` has a NUL character.")
    connection.adapter.check_fields(parent, tuple(values))


def check_length(name: str, value: str | None, limit: int | None) -> None:
    if value is not None and limit is not None and len(value) > limit:
        raise InvalidRequest(f"`{name}` has {len(value)} characters; the vendor keeps {limit}.")


async def live_limits(connection: Connection, parent: str) -> Limits:
    """Return the parent's limits, which are read only if the vendor has `checks_limits`."""
    if not connection.capabilities.checks_limits:
        return Limits(max_size=connection.max_upload_size)
    return await get_limits(connection, parent)


async def check_capacity(connection: Connection, parent: str, size: int | None) -> Limits:
    """Refuse a new file that is too large, or past the parent's quota."""
    limits = await live_limits(connection, parent)
    check_size(size, limits.max_size)
    if _is_full(limits):
        # The cached count may be out of date, so read it again before refusing.
        limits = await get_limits(connection, parent, refresh=True)
    if limits.quota and _is_full(limits):
        raise QuotaExceeded(
            f"{parent} already holds its {limits.quota.max} files. Delete one first."
        )
    return limits


def accepted_type(limits: Limits, content_type: str) -> str:
    """Return the vendor's spelling of the media type, or raise if it is not accepted."""
    if not limits.content_types:
        return content_type
    for allowed in limits.content_types:
        if media_types.same_type(allowed, content_type):
            return allowed
    accepted = ", ".join(limits.content_types)
    raise UnsupportedMediaType(f"The file is {content_type}, and the vendor accepts {accepted}.")


def _is_full(limits: Limits) -> bool:
    return limits.quota is not None and limits.quota.used >= limits.quota.max
