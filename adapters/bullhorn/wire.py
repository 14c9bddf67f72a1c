"""Bullhorn's reply structs, and the translation of its records and errors."""

import re
from contextlib import suppress
from datetime import UTC, datetime, timedelta
from typing import Any

from msgspec import Raw, Struct, field

from adapters.bullhorn.fields import LABEL_FIELDS, MAPPED_FIELDS, parent_field
from adapters.bullhorn.fields import file_fields as file_fields  # released under this path
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
    TokenRejected,
    VendorForbidden,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.ids import Ref
from adapters.model import Attachment, timestamp
from adapters.transport.call import Reply, common_error
from adapters.transport.oauth import Token
from adapters.vendor_data import convert_leniently, remaining_fields

# Bullhorn requires an externalID. This one stands for "none", and reads back as null.
NO_EXTERNAL_ID = "attachment-gateway"
FILE_TYPE = "SAMPLE"  # required too, and documented as a constant
NUMBER = re.compile(r"[1-9][0-9]{0,17}")
# The gateway checks these, because Bullhorn may silently truncate longer values.
MAX_LENGTHS = {"name": 100, "category": 50, "external_id": 100}
REFUSALS = (NotFound, VendorForbidden, VendorRejected)

_TYPES = {name.lower(): name for name in LABEL_FIELDS}
_ABOUT_A_FIELD = re.compile(r"\bfields?\b", re.IGNORECASE)
_EPOCH = datetime(1970, 1, 1, tzinfo=UTC)


class Entity(Struct, frozen=True):
    type: str
    id: str

    @classmethod
    def parse(cls, text: str) -> "Entity":
        name, _, number = text.strip("/").partition("/")
        number = number.lstrip("0")
        if name.lower() not in _TYPES or not NUMBER.fullmatch(number):
            raise InvalidRequest(
                "A Bullhorn `parent` is a type and a number, such as Candidate/123. "
                f"The types are {', '.join(LABEL_FIELDS)}."
            )
        return cls(_TYPES[name.lower()], number)

    def __str__(self) -> str:
        return f"{self.type}/{self.id}"


class LoginInfo(Struct, rename="camel"):
    oauth_url: str
    rest_url: str


class Login(Struct):
    token: Token = field(name="BhRestToken")
    rest_url: str = field(name="restUrl")


class One(Struct):
    """A reply with one record. Real servers wrap it in `data`; the documentation shows it bare."""

    data: dict[str, Any] | None = None
    id: int | None = None

    def __post_init__(self) -> None:
        if self.data is None and self.id is None:
            raise ValueError("not a record")


class Many(Struct, rename="camel"):
    data: list[Any]
    total: Any = None
    error_message: Any = None

    def __post_init__(self) -> None:
        if self.error_message:
            raise ValueError("not a list")


class ManyRaw(Many):
    data: list[Raw]


class Hits(Many):
    data: list[dict[str, Any]]


class Id(Struct):
    id: int


class Ids(Struct):
    data: list[Id]


class Created(Struct, rename="camel"):
    file_id: int


class Option(Struct):
    value: Any = None


class FieldMeta(Struct, rename="camel"):
    name: str
    max_length: int | None = None
    options: list[Option] | None = None


class EntityMeta(Struct):
    fields: list[FieldMeta]


class FileRecord(Struct, rename="camel"):
    id: int
    name: str | None = None
    description: str | None = None
    type: str | None = None
    content_type: str | None = None
    content_sub_type: str | None = None
    file_size: int | None = None
    date_added: int | None = None
    external_id: str | None = field(default=None, name="externalID")
    is_private: bool | None = None

    def media_type(self) -> str | None:
        main, sub = (self.content_type or "").strip(), (self.content_sub_type or "").strip()
        if "/" in main:
            return main
        return f"{main}/{sub}" if main and sub else None


def wildcard_type(text: str) -> str | None:
    """Return the entity type of a parent such as `Candidate/*`, or None for any other text."""
    name, _, rest = text.strip("/").partition("/")
    return _TYPES.get(name.lower()) if rest == "*" else None


def record_path(ref: Ref) -> str:
    return f"entity/{Entity.parse(ref.parent).type}FileAttachment/{ref.key}"


def owner_of(row: dict[str, Any], entity_type: str) -> Entity | None:
    owner = row.get(parent_field(entity_type))
    if isinstance(owner, dict) and NUMBER.fullmatch(str(owner.get("id"))):
        return Entity(entity_type, str(owner["id"]))
    return None


def is_deleted(row: dict[str, Any]) -> bool:
    return row.get("isDeleted") not in (None, False, "false")


def to_attachment(connection: str, parent: Entity, row: dict[str, Any]) -> Attachment:
    record = convert_leniently(row, FileRecord)
    if record is None:
        raise VendorMisbehaved("Bullhorn sent a file record of an unknown shape.")
    vendor_data = remaining_fields(row, MAPPED_FIELDS)
    if isinstance(vendor_data.get("fileType"), str):
        vendor_data["fileType"] = vendor_data["fileType"].strip()
    if row.get("externalID", NO_EXTERNAL_ID) in (None, ""):
        # Kept so that an update can restore the blank.
        vendor_data["externalID"] = row["externalID"]
    return Attachment(
        id=Ref(str(parent), str(record.id)).id,
        connection=connection,
        parent=str(parent),
        name=record.name or "",
        content_type=record.media_type(),
        size=record.file_size if (record.file_size or 0) >= 0 else None,
        description=record.description or None,
        category=record.type or None,
        private=record.is_private,
        external_id=None if record.external_id in ("", NO_EXTERNAL_ID) else record.external_id,
        created_at=_created_at(record),
        vendor_id=str(record.id),
        vendor_data=vendor_data,
    )


def _created_at(record: FileRecord) -> str | None:
    with suppress(OverflowError):
        if record.date_added is not None:
            return timestamp(_EPOCH + timedelta(milliseconds=record.date_added))
    return None


def to_milliseconds(moment: datetime) -> int:
    return (moment - _EPOCH) // timedelta(milliseconds=1)


def to_label(record: dict[str, Any]) -> str | None:
    related = [
        record[key] for key in ("candidate", "jobOrder") if isinstance(record.get(key), dict)
    ]
    if related:
        return ", ".join(filter(None, map(to_label, related))) or None
    person = " ".join(str(record[key]) for key in ("firstName", "lastName") if record.get(key))
    return person or str(record.get("name") or record.get("title") or "") or None


def error_message(reply: Reply) -> object:
    body = reply.json()
    return (body.get("errorMessage") or body.get("message")) if isinstance(body, dict) else None


def translate(reply: Reply) -> GatewayError:
    message = error_message(reply)
    if reply.status in (401, 412):
        detail = "Bullhorn refuses the session that it has just issued."
        return TokenRejected(detail, reply.report(message))
    if reply.status == 404 and _ABOUT_A_FIELD.search(str(message)):
        return VendorRejected("Bullhorn does not know one of the fields.", reply.report(message))
    return common_error("Bullhorn", reply, message)
