"""A vendor request and its reply, as adapters see them."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from enum import Enum, auto
from typing import Any
from urllib.parse import quote, urlencode

import msgspec
from yarl import URL

from adapters.errors import (
    GatewayError,
    NotFound,
    RateLimited,
    TooLarge,
    UnsupportedMediaType,
    VendorError,
    VendorForbidden,
    VendorRejected,
    VendorReport,
)
from adapters.model import Content
from adapters.transport.json_text import repair_json

Query = Mapping[str, str | int | None]
_LONGEST_RETRY_AFTER = 86400


class Effect(Enum):
    """What a call does at the vendor, which decides whether it may be sent again."""

    READ = auto()
    WRITE = auto()
    SPEND = auto()  # uses up a code or token, but changes no attachment


@dataclass(slots=True)
class Reply:
    status: int
    headers: Mapping[str, str]
    url: URL
    body: bytes

    def json(self) -> Any:
        """Return the body as JSON, or None if it is not JSON."""
        try:
            return decode_json(self.body, Any)
        except msgspec.DecodeError:
            return None

    def report(self, message: object = None) -> VendorReport:
        return VendorReport(self.status, str(message) if message else None)

    def retry_after(self) -> float | None:
        text = self.headers.get("Retry-After") or self.headers.get("X-Rate-Limit-Reset") or ""
        return parse_retry_after(text)


def parse_retry_after(text: str) -> float | None:
    """Return the seconds to wait, given a number or an HTTP date."""
    try:
        if text.replace(".", "", 1).isdecimal():
            seconds = float(text)
        else:
            seconds = parsedate_to_datetime(text).timestamp() - time.time()
    except (ValueError, OverflowError):
        return None
    return min(max(seconds, 0), _LONGEST_RETRY_AFTER)


@dataclass(slots=True, repr=False)
class Call:
    operation: str  # a metric label, so one of a few fixed words
    method: str
    url: URL
    translate: Callable[[Reply], GatewayError]  # turns a 4xx or 5xx reply into an error
    effect: Effect = Effect.READ
    headers: Mapping[str, str] = field(default_factory=dict)
    body: bytes | Content | None = None
    secret_headers: Mapping[str, str] = field(default_factory=dict)
    secret_query: Mapping[str, str] = field(default_factory=dict)
    other_secrets: tuple[str, ...] = ()  # in the URL or body; only needed to redact errors
    # Whether the call counts against the connection's rate limit.
    paced: bool = True
    # Whether a redirect target on another origin is the vendor's API too, and gets the secrets.
    is_api: Callable[[URL], bool] = lambda _: False
    # Whether a redirect's Location is itself the result, so that it is not followed.
    is_answer: Callable[[str], bool] = lambda _: False

    @property
    def stream(self) -> Content | None:
        """The body, if it is streamed."""
        return None if isinstance(self.body, bytes) else self.body


def common_error(vendor: str, reply: Reply, message: object) -> GatewayError:
    """Translate a status to which the vendor gives no special meaning."""
    report = reply.report(message)
    match reply.status:
        case 403:
            return VendorForbidden(f"{vendor} denies this to the connection's user.", report)
        case 404 | 410:
            return NotFound(f"{vendor} has no such attachment or parent.", report)
        case 413:
            return TooLarge(f"The file is larger than {vendor} accepts.", report)
        case 415:
            return UnsupportedMediaType(f"{vendor} does not accept this type of file.", report)
        case 429:
            detail = f"{vendor} is limiting requests. Try again later."
            return RateLimited(detail, report, retry_after=reply.retry_after())
        case status if status >= 500 or status == 408:
            detail = f"{vendor} failed with status {status}."
            return VendorError(detail, report, retry_after=reply.retry_after())
    return VendorRejected(f"{vendor} refused the request. See `vendor` for its reason.", report)


def vendor_status(error: GatewayError) -> int | None:
    return error.vendor.status if error.vendor else None


def decode_json(body: bytes, into: Any) -> Any:
    try:
        return msgspec.json.decode(body, type=into, strict=False)
    except (msgspec.DecodeError, UnicodeDecodeError):
        # One badly encoded description must not make a whole list unreadable.
        return msgspec.json.decode(repair_json(body), type=into, strict=False)


def encode_query(query: Query) -> str:
    """Percent-encode every reserved character, and never write a space as the ambiguous `+`."""
    given = {name: value for name, value in query.items() if value is not None}
    return urlencode(given, safe="", quote_via=quote)


def make_url(base: str, path: str = "", query: Query | None = None) -> URL:
    """Join a base URL, an encoded path and a query. Nothing is quoted a second time."""
    url = base.rstrip("/") + path if path else base
    if encoded := encode_query(query or {}):
        url += ("&" if "?" in url else "?") + encoded
    return URL(url, encoded=True)
