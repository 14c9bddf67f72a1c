"""The ids by which signed URLs are revoked.

Callers store them, so this is a stored format: `r1.`, then in base64url the URL's expiry, a serial
and a check over both, the client and the connection. So an id needs no record until it is revoked,
and is unknown to any other client. It opens nothing, and may be logged.
"""

import time
from collections.abc import Iterable

from adapters.errors import NotFound
from adapters.ids import from_base64url, to_base64url
from gateway.access.signing import CLOCK_SKEW, LONGEST_LIFE
from gateway.store.digests import digest

_PREFIX = "r1."
_EXPIRY_SIZE = 5
_SERIAL_SIZE = 10
_CHECK_SIZE = 6


def make_share_id(client: str, connection: str, expires_at: int, seed: object) -> str:
    body = expires_at.to_bytes(_EXPIRY_SIZE) + bytes.fromhex(digest(seed))[:_SERIAL_SIZE]
    return _checked(body, client, connection)


def is_share_id(text: str) -> bool:
    return _body(text) is not None


def expiry_of(share_id: str, clients: Iterable[str], connection: str) -> int:
    """Raise NotFound unless one of these clients made the URL on this connection."""
    body = _body(share_id)
    if body is not None and any(_checked(body, each, connection) == share_id for each in clients):
        expires_at = int.from_bytes(body[:_EXPIRY_SIZE])
        if expires_at < time.time() + LONGEST_LIFE + CLOCK_SKEW:
            return expires_at
    raise NotFound("This is not the `id` of a URL that your client may revoke on this connection.")


def _checked(body: bytes, client: str, connection: str) -> str:
    check = bytes.fromhex(digest(body, client, connection))[:_CHECK_SIZE]
    return _PREFIX + to_base64url(body + check)


def _body(text: str) -> bytes | None:
    try:
        data = from_base64url(text.removeprefix(_PREFIX))
    except ValueError:
        return None
    whole = text.startswith(_PREFIX) and len(data) == _EXPIRY_SIZE + _SERIAL_SIZE + _CHECK_SIZE
    return data[:-_CHECK_SIZE] if whole else None
