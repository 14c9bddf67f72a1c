"""4hse's records and errors."""

import re
from typing import Annotated, Any

from msgspec import Meta, Struct

from adapters.errors import AlreadyExists, GatewayError, HasLinks, TokenRejected, VendorReport
from adapters.fourhse import paths
from adapters.ids import Ref
from adapters.model import Attachment
from adapters.transport.call import Reply, common_error
from adapters.vendor_data import remaining_fields

_FOLDER_TYPES = ("dir", "directory", "folder")
_FOLDER_SIZES = (None, 0, 4096)  # PHP's filesize() gives the last for a directory
_FILE_EXTENSION = re.compile(r"[^/]\.[A-Za-z][A-Za-z0-9]{2,3}\Z")  # not the end of "Acme S.p.A"
_YII_ERROR_KEYS = {"name", "message", "code", "status", "type"}


class Record(Struct):
    attachment_path: Annotated[str, Meta(min_length=1)]
    attachment_id: str | None = None
    data: Any = None  # an object, but PHP writes an empty one as []

    @property
    def fields(self) -> dict[str, Any]:
        return self.data if isinstance(self.data, dict) else {}

    @property
    def mimetype(self) -> str | None:
        return str(self.fields.get("mimetype") or "") or None

    @property
    def size(self) -> int | None:
        text = str(self.fields.get("size")).removesuffix(".0")
        return int(text) if text.isdecimal() else None

    @property
    def is_bare(self) -> bool:
        """Nothing in it shows that it is a file."""
        return self.mimetype is None and self.size is None

    @property
    def is_folder(self) -> bool:
        """4hse does not document how folders are marked, so every likely mark counts."""
        if self.attachment_path.endswith("/") or self.fields.get("type") in _FOLDER_TYPES:
            return True
        if self.mimetype:
            last_word = self.mimetype.lower().replace("-", "/").replace(".", "/").split("/")[-1]
            # text/directory is an old name for a vCard.
            return last_word in _FOLDER_TYPES and not self.mimetype.lower().startswith("text/")
        return self.size in _FOLDER_SIZES and not _FILE_EXTENSION.search(self.attachment_path)

    @property
    def ref(self) -> Ref:
        parent, name = paths.split(self.attachment_path)
        return Ref(parent, f"{name}/" if self.is_folder else name)


class Link(Struct):
    entity_attachment_id: str
    attachment_path: str
    entity_id: str | None = None

    def is_from(self, entity: str) -> bool:
        return self.entity_id is None or self.entity_id.lower() == entity.lower()


def to_attachment(connection: str, record: Record, *, folder: bool = False) -> Attachment:
    """`folder` is for a record that is known to be one, whatever it looks like."""
    ref = record.ref
    if folder and not ref.is_folder:
        ref = Ref(ref.parent, f"{ref.key}/")
    folder = ref.is_folder
    return Attachment(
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


def translate(reply: Reply) -> GatewayError:
    message = _message(reply.json())
    if reply.status == 401:
        return TokenRejected("4hse refuses the token it has just issued.", reply.report(message))
    if reply.status == 409:
        return AlreadyExists("This name is taken in the folder.", reply.report(message))
    return common_error("4hse", reply, message)


def translate_unforced_delete(reply: Reply) -> GatewayError:
    return has_links(reply) if reply.status == 400 else translate(reply)


def has_links(reply: Reply) -> HasLinks:
    preview = remaining_fields({"body": reply.json()}).get("body")
    return HasLinks(
        "The attachment is linked to entities. Unlink it, or delete it with force=true.",
        VendorReport(reply.status, _message(preview), preview),
    )


def shows_no_links(preview: Any) -> bool:
    """Whether a delete preview positively lists nothing. Its shape is not documented."""
    if not isinstance(preview, dict):
        return bool(preview == [])
    if any(_hints_at_links(key, value) for key, value in preview.items()):
        return False
    lists = {key: value for key, value in preview.items() if isinstance(value, list | dict)}
    # An empty list of errors says nothing about links.
    listed = bool(lists.keys() - {"errors"})
    return not preview or (listed and all(map(shows_no_links, lists.values())))


def _hints_at_links(key: str, value: Any) -> bool:
    if key in _YII_ERROR_KEYS:
        return False
    if key.endswith("entity_id"):
        return bool(value)
    return str(value).isdecimal() and int(value) > 0  # a count; 4hse writes numbers as text too


def _message(body: Any) -> str | None:
    entries = body if isinstance(body, list) else [body]
    messages = (entry.get("message") for entry in entries if isinstance(entry, dict))
    return "; ".join(str(message) for message in messages if message) or None
