"""List cursors: where the next page starts, and how to find that item if the list has changed."""

from contextlib import suppress
from typing import Annotated, TypeVar

import msgspec
from msgspec import Meta, Struct

from adapters.errors import InvalidRequest, NotFound
from adapters.ids import Ref, from_base64url, to_base64url
from gateway.store.digests import digest

T = TypeVar("T")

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
    return encode_token(_VERSION, cursor, listing)


def decode_cursor(text: str, listing: object) -> Cursor:
    cursor = decode_token(_VERSION, text, Cursor, listing)
    try:
        Ref.from_id(cursor.next_id)
    except NotFound:
        raise _foreign_cursor() from None
    return cursor


def encode_token(version: str, content: object, listing: object) -> str:
    """Encode a cursor of any kind. It is bound to `listing`, so that other lists refuse it."""
    payload = to_base64url(msgspec.msgpack.encode(content))
    return f"{version}.{payload}.{digest(payload, listing)[:_CHECK_LENGTH]}"


def decode_token(version: str, text: str, into: type[T], listing: object) -> T:
    with suppress(ValueError, IndexError, msgspec.DecodeError):
        content = msgspec.msgpack.decode(from_base64url(text.split(".")[1]), type=into)
        if encode_token(version, content, listing) == text:
            return content
    raise _foreign_cursor()


def _foreign_cursor() -> InvalidRequest:
    return InvalidRequest(
        "`cursor` is not a `next_cursor` of this list. Keep `parent` and the filters as they were."
    )
