"""Errors as RFC 9457 problem replies."""

import math
from typing import Annotated, NamedTuple

import msgspec
from msgspec import Meta, Struct

from adapters.errors import GatewayError, HasLinks, RangeNotSatisfiable, VendorReport
from gateway.http.exchange import Header

PROBLEM_JSON = b"application/problem+json"
_TYPE_PREFIX = "urn:attachment-gateway:problem:"


class MethodNotAllowed(GatewayError):
    code = "method_not_allowed"


class Meaning(NamedTuple):
    """The HTTP status and the title of an error code."""

    status: int
    title: str


MEANINGS = {
    "invalid_request": Meaning(400, "Invalid request"),
    "digest_mismatch": Meaning(400, "The content does not match its digest"),
    "unauthenticated": Meaning(401, "A valid key is needed"),
    "forbidden": Meaning(403, "Not allowed for this caller"),
    "vendor_forbidden": Meaning(403, "Denied by the vendor"),
    "not_found": Meaning(404, "Not found"),
    "method_not_allowed": Meaning(405, "Method not allowed"),
    "already_exists": Meaning(409, "The name is taken"),
    "has_links": Meaning(409, "The attachment has links"),
    "not_empty": Meaning(409, "The folder is not empty"),
    "not_ready": Meaning(409, "The file has no content yet"),
    "quota_exceeded": Meaning(409, "The parent is full"),
    "in_progress": Meaning(409, "Another request is in progress"),
    "not_next": Meaning(409, "Another event is next"),
    "offset_mismatch": Meaning(409, "The upload is at another offset"),
    "cursor_expired": Meaning(410, "Events after the cursor were dropped"),
    "erased": Meaning(410, "The upload was erased"),
    "precondition_failed": Meaning(412, "The attachment has changed"),
    "unsupported_version": Meaning(412, "Unsupported version of tus"),
    "too_large": Meaning(413, "Too large"),
    "unsupported_media_type": Meaning(415, "Unsupported media type"),
    "range_not_satisfiable": Meaning(416, "Range not satisfiable"),
    "unsupported_operation": Meaning(422, "The connection cannot do this"),
    "vendor_rejected": Meaning(422, "Refused by the vendor"),
    "idempotency_key_reused": Meaning(422, "The Idempotency-Key was used for another request"),
    "infected": Meaning(422, "The file is infected"),
    "unscannable": Meaning(422, "The virus scanner cannot open the file"),
    "locked": Meaning(423, "The upload cannot be read just now"),
    "budget_exhausted": Meaning(429, "The month's vendor calls are used up"),
    "rate_limited": Meaning(429, "Too many requests"),
    "internal_error": Meaning(500, "Internal error"),
    "vendor_error": Meaning(502, "The vendor failed"),
    "vendor_auth_failed": Meaning(502, "The vendor refuses the connection's credentials"),
    "outcome_unknown": Meaning(502, "The write may have happened"),
    "unavailable": Meaning(503, "Temporarily unavailable"),
    "vendor_timeout": Meaning(504, "The vendor did not answer"),
}


class Problem(Struct, omit_defaults=True):
    """A failure (RFC 9457)."""

    status: int
    title: str
    detail: Annotated[str, Meta(description="The cause, and what to do.")]
    code: Annotated[str, Meta(description="Stable; branch on this.")]
    retryable: Annotated[bool, Meta(description="Whether the same request may succeed later.")]
    request_id: str
    vendor: VendorReport | None = None
    type: Annotated[str, Meta(description="The `code`, as a URI.")] = "about:blank"


class ProblemReply(NamedTuple):
    status: int
    body: bytes
    headers: list[Header]


def problem_reply(error: GatewayError, request_id: str, *, scoped: bool = False) -> ProblemReply:
    """Encode an error. `scoped` says that the caller is restricted to certain parents."""
    status, title = MEANINGS[error.code]
    headers = [(b"cache-control", b"no-store")]
    if error.retry_after is not None or status in (429, 503):
        headers.append((b"retry-after", b"%d" % max(math.ceil(error.retry_after or 0), 1)))
    if status == 401:
        headers.append((b"www-authenticate", b"Bearer"))
    if isinstance(error, RangeNotSatisfiable):
        headers.append((b"content-range", b"bytes */%d" % error.size))
    detail = error.detail.encode(errors="replace").decode()  # it may quote a lone surrogate
    vendor = error.vendor
    if scoped and vendor and (isinstance(error, HasLinks) or vendor.preview is not None):
        # The vendor's details may name records outside the caller's scope. They have no known shape
        # and cannot be filtered, so they are left out.
        vendor = VendorReport(vendor.status)
    uri = _TYPE_PREFIX + error.code
    problem = Problem(status, title, detail, error.code, error.retryable, request_id, vendor, uri)
    return ProblemReply(status, msgspec.json.encode(problem), headers)


def internal_error() -> GatewayError:
    return GatewayError("The gateway failed. Its log has the stack trace under this `request_id`.")
