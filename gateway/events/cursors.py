"""The feed's cursors.

Readers store them, so this is a stored format: `e1.<epoch>.<millisecond>.<number>.<check>`. The
check covers the connection's name, so a damaged or misplaced cursor is not taken for an old one.
"""

import re
from functools import lru_cache

from adapters.errors import InvalidRequest
from gateway.store.digests import digest
from gateway.store.journal.contract import Place

_CURSOR = re.compile(r"e1\.([1-9][0-9]{0,15})\.([0-9]{1,16})\.([0-9]{1,17})\.[0-9a-f]{8}")


@lru_cache(128)  # most readers are at the end of a feed
def encode_cursor(connection: str, place: Place) -> str:
    return ".".join(("e1", *map(str, place), digest(connection, *place)[:8]))


def decode_cursor(connection: str, cursor: str) -> Place:
    if match := _CURSOR.fullmatch(cursor):
        place = Place(*map(int, match.groups()))
        if encode_cursor(connection, place) == cursor:
            return place
    raise InvalidRequest(
        "`cursor` is not one of this connection's feed. Give the `next_cursor` of an earlier "
        "reply, or `now`, or leave it out."
    )
