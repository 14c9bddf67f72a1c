"""Encodes and decodes the feed's cursors.

Apps store cursors, so this is a stored format: `e1.<epoch>.<millisecond>.<number>.<checksum>`.
The checksum covers the connection's name, so a damaged cursor, or one of another connection, is
refused as invalid and not as expired.
"""

import re
from functools import lru_cache

from adapters.errors import InvalidRequest
from gateway.store.contract.journal import JournalPosition
from gateway.store.digests import digest

_CURSOR = re.compile(r"e1\.([1-9][0-9]{0,15})\.([0-9]{1,16})\.([0-9]{1,17})\.[0-9a-f]{8}")


@lru_cache(128)  # most readers are at the end of a feed
def encode_cursor(connection: str, position: JournalPosition) -> str:
    return ".".join(("e1", *map(str, position), digest(connection, *position)[:8]))


def decode_cursor(connection: str, cursor: str) -> JournalPosition:
    if match := _CURSOR.fullmatch(cursor):
        position = JournalPosition(*map(int, match.groups()))
        if encode_cursor(connection, position) == cursor:
            return position
    raise InvalidRequest(
        "`cursor` is not one of this connection's feed. Give the `next_cursor` of an earlier "
        "reply, or `now`, or leave it out."
    )
