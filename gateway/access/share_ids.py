"""The ids by which signed URLs are revoked.

Callers store these ids, so this is a stored format: `r1.`, then in base64url the URL's expiry, a
serial number and a checksum. The checksum also covers the client and the connection, so the gateway
can tell whose id it is without storing anything. An id gives no access, and may be logged.
"""

import time
from collections.abc import Iterable

from adapters.errors import NotFound
from adapters.ids import from_base64url, to_base64url
from gateway.access.signing import CLOCK_SKEW, MAX_LIFETIME
from gateway.store.digests import digest

_PREFIX = "r1."
_EXPIRY_SIZE = 5
_SERIAL_SIZE = 10
_CHECKSUM_SIZE = 6


def make_share_id(client: str, connection: str, expires_at: int, seed: object) -> str:
    """Derive the serial number from `seed`, so that the same arguments give the same id."""
    body = expires_at.to_bytes(_EXPIRY_SIZE) + bytes.fromhex(digest(seed))[:_SERIAL_SIZE]
    return _encode(body, client, connection)


def is_share_id(text: str) -> bool:
    return _decode(text) is not None


def expiry_of(share_id: str, clients: Iterable[str], connection: str) -> int:
    """Return the URL's expiry. Raise NotFound unless one of `clients` made it on `connection`."""
    body = _decode(share_id)
    if body is not None and any(_encode(body, each, connection) == share_id for each in clients):
        expires_at = int.from_bytes(body[:_EXPIRY_SIZE])
        if expires_at < time.time() + MAX_LIFETIME + CLOCK_SKEW:
            return expires_at
    raise NotFound("This is not the `id` of a URL that your client may revoke on this connection.")


def _encode(body: bytes, client: str, connection: str) -> str:
    checksum = bytes.fromhex(digest(body, client, connection))[:_CHECKSUM_SIZE]
    return _PREFIX + to_base64url(body + checksum)


def _decode(text: str) -> bytes | None:
    """Return the expiry and the serial number as bytes, or None if `text` is malformed."""
    try:
        data = from_base64url(text.removeprefix(_PREFIX))
    except ValueError:
        return None
    valid = text.startswith(_PREFIX) and len(data) == _EXPIRY_SIZE + _SERIAL_SIZE + _CHECKSUM_SIZE
    return data[:-_CHECKSUM_SIZE] if valid else None
