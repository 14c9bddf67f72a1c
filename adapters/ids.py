"""Attachment ids.

Callers store ids, so this is a stored format: `v1.<parent>.<key>`, both parts UTF-8 in unpadded
base64url. A later format needs a new prefix, and `v1` must still decode.
"""

import base64
from typing import Self

from msgspec import Struct

from adapters.errors import NotFound

_VERSION = "v1"


class Ref(Struct, frozen=True):
    """An attachment's address: its canonical parent, and the adapter's key for it there."""

    parent: str
    key: str

    @property
    def id(self) -> str:
        return f"{_VERSION}.{to_base64url(self.parent.encode())}.{to_base64url(self.key.encode())}"

    @property
    def is_folder(self) -> bool:
        """A folder's key ends in a slash, on any vendor that has folders."""
        return self.key.endswith("/")

    @classmethod
    def from_id(cls, attachment_id: str) -> Self:
        try:
            version, parent, key = attachment_id.split(".")
            if version == _VERSION:
                return cls(from_base64url(parent).decode(), from_base64url(key).decode())
        except ValueError:
            pass
        raise foreign_id()


def foreign_id() -> NotFound:
    return NotFound("This is not an id of this connection. Take ids from a list or an upload.")


def to_base64url(data: bytes) -> str:
    return base64.urlsafe_b64encode(data).rstrip(b"=").decode()


def from_base64url(text: str) -> bytes:
    """Decode exactly what `to_base64url` produces. Raise ValueError for any other spelling."""
    data = base64.urlsafe_b64decode(text + "==")
    if to_base64url(data) != text:
        raise ValueError("not canonical base64url")
    return data
