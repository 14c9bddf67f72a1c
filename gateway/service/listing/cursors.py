"""List cursors: where the next page starts, and how to find that item if the list has changed."""

from typing import Annotated

import msgspec
from msgspec import Meta, Struct

from adapters.errors import InvalidRequest, NotFound
from adapters.ids import Ref, from_base64url, to_base64url
from gateway.store.digests import digest

_VERSION = "c1"
_CHECK_LENGTH = 12


class Cursor(Struct, frozen=True, array_like=True):
    position: Annotated[
        tuple[Annotated[int, Meta(ge=0, lt=2**62)], ...], Meta(min_length=1, max_length=8)
    ]
    next_id: str
    previous_mark: str  # `mark` of the last id that was returned


def mark(attachment_id: str) -> str:
    return digest(attachment_id)[:_CHECK_LENGTH]


def encode_cursor(cursor: Cursor, listing: object) -> str:
    payload = to_base64url(msgspec.msgpack.encode(cursor))
    return f"{_VERSION}.{payload}.{digest(payload, listing)[:_CHECK_LENGTH]}"


def decode_cursor(text: str, listing: object) -> Cursor:
    """`listing` identifies the list, so that a cursor of another one is refused."""
    try:
        cursor = msgspec.msgpack.decode(from_base64url(text.split(".")[1]), type=Cursor)
        Ref.from_id(cursor.next_id)
        if encode_cursor(cursor, listing) == text:
            return cursor
    except (ValueError, IndexError, msgspec.DecodeError, NotFound):
        pass
    raise InvalidRequest(
        "`cursor` is not a `next_cursor` of this list. Keep `parent` and the filters as they were."
    )
