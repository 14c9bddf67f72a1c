"""CORS for signed URLs. The URL is the credential, so any origin is allowed, without cookies."""

import re

from gateway.http.exchange import Exchange

_EXPOSED = (
    "Accept-Ranges",
    "Attachment-Id",
    "Content-Disposition",
    "Content-Length",
    "Content-Range",
    "ETag",
    "Idempotent-Replayed",
    "Location",
    "Retry-After",
    "Tus-Extension",
    "Tus-Max-Size",
    "Tus-Resumable",
    "Tus-Version",
    "Upload-Expires",
    "Upload-Length",
    "Upload-Metadata",
    "Upload-Offset",
    "X-Request-Id",
)
_ON_EVERY_REPLY = (
    (b"access-control-allow-origin", b"*"),
    (b"access-control-expose-headers", ", ".join(_EXPOSED).encode()),
)
# Methods that the route lacks are allowed too, so that the page can read the 405.
_ON_PREFLIGHTS = (
    (b"access-control-allow-methods", b"GET, HEAD, POST, PUT, PATCH, DELETE"),
    (b"access-control-max-age", b"7200"),
)
_HEADER_NAMES = re.compile(rb"[\w!#$%&'*+.^`|~, \t-]+")


def allow_any_origin(exchange: Exchange) -> None:
    exchange.add_headers(*_ON_EVERY_REPLY)
    if exchange.method == "OPTIONS":
        asked = exchange.headers.get(b"access-control-request-headers", b"").strip()
        allowed = asked if _HEADER_NAMES.fullmatch(asked) else b"*"
        exchange.add_headers(*_ON_PREFLIGHTS, (b"access-control-allow-headers", allowed))
