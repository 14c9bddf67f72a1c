"""The request headers that change what an operation does."""

import re
from collections.abc import Collection

from adapters.errors import InvalidRequest, UnsupportedMediaType
from adapters.model import ByteRange
from gateway.http.exchange import Exchange

_ONE_RANGE = re.compile(r"bytes *= *([0-9]{0,30}) *- *([0-9]{0,30})", re.IGNORECASE)
_READ_THROUGH = re.compile(rb'no-cache|no-store|max-age="?0+(?![0-9])', re.IGNORECASE)
_ENTITY_TAG = re.compile(r'(?:W/)?"[!#-~\x80-\xff]*"')
_RETURN = re.compile(r'(?:\A|,)\s*return\s*=\s*"?([\w-]*)', re.IGNORECASE)
_URGENCY = re.compile(r"(?:^|,)[ \t]*u=([^,; \t]*)")
_MAX_KEY_LENGTH = 255
_MAX_USER_LENGTH = 200
_LARGEST_OFFSET = 2**63 - 1
# Ignoring one of these would overwrite what the caller meant to protect, or store a part as whole.
_WRITE_CONDITIONS = (b"if-match", b"if-none-match", b"if-unmodified-since", b"content-range")


def parse_range(text: str | None) -> ByteRange | None:
    """Return None for what RFC 9110 lets a server ignore: many ranges, other units, bad syntax."""
    match = _ONE_RANGE.fullmatch(text or "")
    if not match or not any(match.groups()):
        return None
    first, last = (min(int(n), _LARGEST_OFFSET) if n else None for n in match.groups())
    if first is not None and last is not None and last < first:
        return None
    return ByteRange(first, last)


def wanted_range(exchange: Exchange) -> ByteRange | None:
    """Return the range to serve of content that has no validator, where If-Range never matches."""
    return None if b"if-range" in exchange.headers else parse_range(exchange.header(b"range"))


def wants_fresh(exchange: Exchange) -> bool:
    """Whether the request asks to bypass the cache."""
    directives = exchange.headers.get(b"cache-control") or exchange.headers.get(b"pragma")
    return directives is not None and _READ_THROUGH.search(directives) is not None


def has_low_priority(exchange: Exchange) -> bool:
    """Only RFC 9218's lowest urgency counts, since browsers send the others on any request."""
    if b"priority" not in exchange.headers:
        return False
    return _URGENCY.findall(list_header(exchange, b"priority"))[-1:] == ["7"]


def has_version(exchange: Exchange, etag: bytes) -> bool:
    """Whether If-None-Match lists this ETag."""
    known = exchange.headers.get(b"if-none-match")
    return known is not None and (known == b"*" or etag in known)


def list_header(exchange: Exchange, name: bytes) -> str:
    """Join the lines of a header whose value is a comma-separated list."""
    lines = (value for each, value in exchange.scope["headers"] if each == name)
    return b",".join(lines).decode("latin-1")


def if_match(exchange: Exchange) -> tuple[str, ...] | None:
    """Return the tags as they were written, so that a weak tag never matches."""
    if b"if-match" not in exchange.headers:
        return None
    text = list_header(exchange, b"if-match").strip()
    if text == "*":
        return ("*",)
    tags = tuple(_ENTITY_TAG.findall(text))
    if not tags or _ENTITY_TAG.sub("", text).strip(", \t"):
        raise InvalidRequest("If-Match must be `*`, or an attachment's ETag with its quotes.")
    return tags


def idempotency_key(exchange: Exchange) -> str | None:
    key = exchange.header(b"idempotency-key")
    if key is None:
        return None
    key = key.strip('"')  # the IETF draft quotes it, and most clients do not
    if not 0 < len(key) <= _MAX_KEY_LENGTH:
        raise InvalidRequest(f"Idempotency-Key must have 1 to {_MAX_KEY_LENGTH} characters.")
    return key


def prefers_minimal(exchange: Exchange) -> bool:
    """RFC 7240: of two `return` preferences the first counts, and unknown ones are ignored."""
    preference = b"prefer" in exchange.headers and _RETURN.search(list_header(exchange, b"prefer"))
    return bool(preference and preference[1].lower() == "minimal")


def vendor_token(exchange: Exchange) -> str | None:
    token = exchange.header(b"x-vendor-token")
    if not token:
        return None
    token = token.removeprefix("Bearer ")
    if not re.fullmatch(r"[!-~]+", token):
        raise InvalidRequest("X-Vendor-Token must be the bare token, in printable ASCII.")
    return token


def on_behalf_of(exchange: Exchange) -> str | None:
    """Return X-On-Behalf-Of, truncated and made printable for the log."""
    given = exchange.headers.get(b"x-on-behalf-of")
    if not given:
        return None
    try:
        text = given.decode()
    except UnicodeDecodeError:  # browsers and Java send Latin-1
        text = given.decode("latin-1")
    return "".join(c if c.isprintable() else "\ufffd" for c in text.strip()[:_MAX_USER_LENGTH])


def check_write_headers(exchange: Exchange, supported: Collection[str] = ()) -> None:
    """Refuse the conditions and encodings that a write would otherwise silently ignore."""
    for name in _WRITE_CONDITIONS:
        if name in exchange.headers and (title := name.decode().title()) not in supported:
            raise InvalidRequest(f"{title} is not supported on this write.")
    encoded = (exchange.header(b"content-encoding") or "identity").lower() != "identity"
    if encoded or (exchange.header(b"transfer-encoding") or "chunked").lower() != "chunked":
        raise UnsupportedMediaType("Send the body as it is, without a Content-Encoding.")
