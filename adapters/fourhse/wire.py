"""4hse's reply structs, and the translation of its records and errors."""

import re
from typing import Annotated, Any

from msgspec import Meta, Struct

from adapters.errors import (
    AlreadyExists,
    GatewayError,
    HasLinks,
    TokenRejected,
    VendorMisbehaved,
    VendorRejected,
    VendorReport,
)
from adapters.fourhse import paths, previews
from adapters.fourhse.previews import shows_no_links
from adapters.ids import Ref
from adapters.model import Attachment, Presumed
from adapters.transport.call import Reply, common_error
from adapters.vendor_data import remaining_fields

_FOLDER_TYPES = ("dir", "directory", "folder")
_FOLDER_SIZES = (None, 0, 4096)  # PHP's filesize() gives the last for a directory
_FILE_EXTENSION = re.compile(r"[^/]\.[A-Za-z][A-Za-z0-9]{2,3}\Z")  # not the end of "Acme S.p.A"
_ANY_TYPE = "application/octet-stream"
_MAX_SIZE_DIGITS = 18


class EmptyPreviewError(HasLinks):
    """4hse answered a delete with a preview whose list of links is empty, and deleted nothing."""


class FolderNotShownError(VendorMisbehaved):
    """The `view` route refused a folder. The folder may exist all the same."""


class Record(Struct):
    attachment_path: Annotated[str, Meta(min_length=1)]
    attachment_id: Any = None
    data: Any = None  # an object, but PHP writes an empty one as []

    def __post_init__(self) -> None:
        given = self.attachment_id
        self.attachment_id = str(given) if isinstance(given, str | int) else None

    @property
    def fields(self) -> dict[str, Any]:
        return self.data if isinstance(self.data, dict) else {}

    @property
    def mimetype(self) -> str | None:
        given = self.fields.get("mimetype")
        return given if given and isinstance(given, str) else None

    @property
    def size(self) -> int | None:
        text = str(self.fields.get("size")).removesuffix(".0")
        return int(text) if text.isdecimal() and len(text) <= _MAX_SIZE_DIGITS else None

    @property
    def is_bare(self) -> bool:
        """Whether the record has neither a media type nor a size to show that it is a file."""
        return self.mimetype is None and self.size is None

    @property
    def is_folder(self) -> bool:
        """Whether the record has any likely mark of a folder. 4hse documents none."""
        if self.attachment_path.endswith("/") or self.fields.get("type") in _FOLDER_TYPES:
            return True
        if self.mimetype:
            last_word = self.mimetype.lower().replace("-", "/").replace(".", "/").split("/")[-1]
            # text/directory is an old name for a vCard.
            return last_word in _FOLDER_TYPES and not self.mimetype.lower().startswith("text/")
        return self.size in _FOLDER_SIZES and not looks_like_file(self.attachment_path)

    @property
    def may_be_folder(self) -> bool:
        return self.is_folder or self.mimetype is None

    @property
    def is_surely_file(self) -> bool:
        """Whether the media type rules out a folder, which makes a delete safe."""
        is_vague = self.mimetype == _ANY_TYPE and self.size in _FOLDER_SIZES
        return not (self.may_be_folder or is_vague)

    @property
    def is_likely_file(self) -> bool:
        named_so = looks_like_file(self.attachment_path) and not (self.is_folder or self.is_bare)
        return self.is_surely_file or named_so

    @property
    def ref(self) -> Ref:
        parent, name = paths.split(self.attachment_path)
        return Ref(parent, f"{name}/" if self.is_folder else name)


class AssumedFolder(Record):
    """A folder whose record 4hse has not shown, so its path may have to go without the slash."""


class Link(Struct):
    entity_attachment_id: str | int
    attachment_path: str
    entity_id: str | None = None

    def is_from(self, entity: str) -> bool:
        return self.entity_id is None or self.entity_id.lower() == entity.lower()


def to_attachment(
    connection: str, record: Record, *, folder: bool = False, presumed: bool = False
) -> Attachment:
    """Translate a record. Pass `folder` if it is known to be one, whatever it looks like."""
    ref = record.ref
    if folder and not ref.is_folder:
        ref = Ref(ref.parent, f"{ref.key}/")
    folder = ref.is_folder
    return (Presumed if presumed else Attachment)(
        id=ref.id,
        connection=connection,
        parent=ref.parent,
        kind="folder" if folder else "file",
        name=ref.key.removesuffix("/"),
        content_type=None if folder else record.mimetype,
        size=None if folder else record.size,
        vendor_id=record.attachment_id,
        vendor_data=remaining_fields(record.fields, ("mimetype", "size")),
    )


def to_record(attachment: Attachment) -> Record:
    path = attachment.parent + attachment.ref.key
    known = {"mimetype": attachment.content_type, "size": attachment.size}
    kind = AssumedFolder if attachment.ref.is_folder else Record
    return kind(path, attachment.vendor_id, attachment.vendor_data | known)


def looks_like_file(path: str) -> bool:
    return _FILE_EXTENSION.search(path.removesuffix("/")) is not None


def translate(reply: Reply) -> GatewayError:
    message = _message(reply.json())
    if reply.status == 401:
        return TokenRejected("4hse refuses the token it has just issued.", reply.report(message))
    if reply.status == 409:
        return AlreadyExists("This name is taken in the folder.", reply.report(message))
    return common_error("4hse", reply, message)


def translate_folder_view(reply: Reply) -> GatewayError:
    error = translate(reply)
    if reply.status in (403, 500, 501):  # how a server may say that it views only files
        return FolderNotShownError(error.detail, error.vendor)
    return error


def translate_unforced_delete(reply: Reply) -> GatewayError:
    return not_deleted(reply) if reply.status == 400 else translate(reply)


def not_deleted(reply: Reply) -> GatewayError:
    body = reply.json()
    is_text = body is None and reply.body.strip() not in (b"", b"null")
    if is_text or body is False or previews.is_plain_error(body):
        detail = "4hse refused the delete. See `vendor` for its reason."
        return VendorRejected(detail, reply.report(_message(body)))
    return has_links(reply)


def has_links(reply: Reply) -> HasLinks:
    body = reply.json()
    preview = remaining_fields({"body": body}).get("body")
    cause = "The attachment is linked to entities"
    if not body:
        cause = "4hse held the delete back as it does for links, and named none"
    return (EmptyPreviewError if shows_no_links(body) else HasLinks)(
        f"{cause}. Unlink it, or delete it with force=true.",
        VendorReport(reply.status, _message(preview), preview),
    )


def _message(body: Any) -> str | None:
    entries = body if isinstance(body, list) else [body]
    # Yii uses `message`, but it is only an inference that 4hse is built on Yii.
    messages = (
        entry.get("message") or entry.get("error") or entry.get("detail")
        for entry in entries
        if isinstance(entry, dict)
    )
    return "; ".join(str(message) for message in messages if message) or None
