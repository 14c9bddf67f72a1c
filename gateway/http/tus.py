"""Reads and writes the headers of tus 1.0."""

import base64
import re
from email.utils import formatdate

from adapters.errors import GatewayError, InvalidRequest, Unavailable, UnsupportedMediaType
from gateway.http.exchange import Exchange, Header
from gateway.transfer.tus.record import TusState

VERSION = "1.0.0"
BODY_TYPE = "application/offset+octet-stream"
RESUMABLE = (b"tus-resumable", VERSION.encode())
METHOD_OVERRIDE = b"x-http-method-override"

_TUS_PATH = re.compile(r"/v1/(?:connections/[^/]+/uploads|upload/[^/]+)(?P<upload>/[^/]+)?/?")
_THROTTLED = ("rate_limited", "budget_exhausted")
_VERSIONS = (b"tus-version", VERSION.encode())
_EXTENSIONS = (b"tus-extension", b"creation,creation-with-upload,expiration,termination")
# Ignoring one of these would store a part as the whole, or pass bytes that were to be verified.
_UNSUPPORTED = (
    b"upload-defer-length",
    b"upload-concat",
    b"upload-checksum",
    b"content-digest",
)


class UnsupportedVersionError(GatewayError):
    code = "unsupported_version"


class LockedError(GatewayError):
    code = "locked"
    retryable = True


def is_tus(exchange: Exchange) -> bool:
    headers = exchange.headers
    return b"tus-resumable" in headers or b"upload-length" in headers or has_body_type(exchange)


def effective_method(exchange: Exchange) -> str:
    return (exchange.header(METHOD_OVERRIDE) or exchange.method).strip().upper()


def apply_method_override(exchange: Exchange) -> None:
    """Route a tus request by X-HTTP-Method-Override, which tus allows on any method."""
    # A real HEAD stays one, since its reply must have no body. Its route reads the override.
    if exchange.method == "HEAD":
        return
    path, wanted = _TUS_PATH.fullmatch(exchange.scope["path"]), effective_method(exchange)
    if path and wanted == "OPTIONS":
        exchange.scope["method"] = wanted
    elif path and (path["upload"] or wanted == "POST"):
        exchange.scope["method"] = "POST"  # an upload's POST route serves its other methods
    elif path and is_tus(exchange):
        exchange.scope["method"] = "PUT"  # gets 405, as the wanted method would


def check_request(exchange: Exchange) -> None:
    if (exchange.header(b"tus-resumable") or "").strip() != VERSION:
        exchange.add_headers(_VERSIONS)
        raise UnsupportedVersionError(f"Send the header `Tus-Resumable: {VERSION}`.")
    for name in _UNSUPPORTED:
        if name in exchange.headers:
            raise InvalidRequest(f"{name.decode().title()} is not supported with tus here.")


def check_body_type(exchange: Exchange) -> None:
    if not has_body_type(exchange):
        raise UnsupportedMediaType(f"An upload's bytes need `Content-Type: {BODY_TYPE}`.")


def size_header(exchange: Exchange, name: str) -> int:
    text = (exchange.header(name.lower().encode()) or "").strip()
    if not re.fullmatch("[0-9]{1,30}", text):
        raise InvalidRequest(f"{name} is required, as a number of bytes.")
    return int(text)


def parse_metadata(text: str, wanted: tuple[str, ...] | None = None) -> dict[str, str]:
    """Decode Upload-Metadata. If `wanted` is given, other keys are ignored."""
    values: dict[str, str] = {}
    for pair in filter(None, map(str.strip, text.split(","))):
        key, _, encoded = pair.partition(" ")
        if wanted is not None and key not in wanted:
            continue
        if key in values:
            raise InvalidRequest(f"Upload-Metadata has `{key[:80]}` twice.")
        encoded = encoded.strip()
        try:
            padded = encoded + "=" * (-len(encoded) % 4)
            values[key] = base64.b64decode(padded, validate=True).decode()
        except ValueError:
            raise InvalidRequest(
                f"`{key[:80]}` in Upload-Metadata is not UTF-8 in base64."
            ) from None
    return values


def options_headers(max_size: int | None) -> list[Header]:
    limit = [] if max_size is None else [(b"tus-max-size", b"%d" % max_size)]
    return [RESUMABLE, _VERSIONS, _EXTENSIONS, *limit]


def progress_headers(state: TusState) -> list[Header]:
    if state.attachment_id is None:
        outcome = (b"upload-expires", formatdate(state.terms.expires_at, usegmt=True).encode())
    else:
        outcome = (b"attachment-id", state.attachment_id.encode())
    offset = (b"upload-offset", b"%d" % state.offset)
    return [RESUMABLE, offset, outcome, (b"cache-control", b"no-store")]


def head_headers(state: TusState) -> list[Header]:
    metadata = state.terms.metadata.encode("latin-1")
    length = (b"upload-length", b"%d" % state.terms.length)
    return [length, (b"upload-metadata", metadata)] if metadata else [length]


def map_error(exchange: Exchange, error: GatewayError) -> GatewayError:
    """Map an error to one on which tus clients do the right thing."""
    exchange.add_headers(RESUMABLE)
    temporary = error.retryable or error.code == "internal_error"
    # If a HEAD fails with any status but 423, tus-js-client starts a new upload from zero.
    if effective_method(exchange) == "HEAD" and temporary:
        return LockedError(error.detail, retry_after=error.retry_after or 1)
    # tus-js-client gives up on a 429, but retries a 503.
    if error.code in _THROTTLED:
        return Unavailable(error.detail, error.vendor, retry_after=error.retry_after or 1)
    return error


def has_body_type(exchange: Exchange) -> bool:
    return (exchange.header(b"content-type") or "").partition(";")[0].strip().lower() == BODY_TYPE
