"""Redacts errors at upload URLs, whose users must learn nothing of the vendor or the client."""

from adapters.errors import (
    DigestMismatch,
    Forbidden,
    GatewayError,
    Infected,
    InvalidRequest,
    TooLarge,
    UnsupportedMediaType,
)
from gateway.http import tus
from gateway.http.exchange import Exchange
from gateway.service.tus import TusDisabledError
from gateway.service.writing.file_records import UrlUsedError
from gateway.transfer.tus.record import OffsetMismatchError, UploadNotFoundError

# These describe only the request, unless they come with a vendor's report.
_SAFE_ERRORS = (
    DigestMismatch,
    Forbidden,
    Infected,
    InvalidRequest,
    UploadNotFoundError,
    OffsetMismatchError,
    TusDisabledError,
    UrlUsedError,
    TooLarge,
    UnsupportedMediaType,
    tus.UnsupportedVersionError,
)
_DETAILS = {
    "already_exists": "A file of this name is already there.",
    "in_progress": "Another request is sending a file to this URL. Try again shortly.",
    "quota_exceeded": "There is no room for another file.",
    "too_large": "The file is too large.",
    "unsupported_media_type": "Files of this type are not taken.",
    "outcome_unknown": "The file may have been stored. Send it again: it will be stored once.",
}
# These codes and their titles would reveal the state of the vendor account.
_GENERIC_CODES = {
    "budget_exhausted": "rate_limited",
    "vendor_auth_failed": "vendor_error",
    "vendor_forbidden": "vendor_error",
}
_TEMPORARY = "The file cannot be taken just now. Try again later."
_PERMANENT = (
    "The file cannot be stored. Tell whoever gave you this URL, and quote the `request_id`."
)


class _RedactedError(GatewayError):
    def __init__(self, error: GatewayError) -> None:
        detail = _DETAILS.get(error.code, _TEMPORARY if error.retryable else _PERMANENT)
        super().__init__(detail, retry_after=error.retry_after)
        code = _GENERIC_CODES.get(error.code, error.code)
        vars(self).update(code=code, retryable=error.retryable)


def redact_error(exchange: Exchange, error: GatewayError) -> GatewayError:
    if error.vendor is not None or not isinstance(error, _SAFE_ERRORS):
        error = _RedactedError(error)
    return tus.map_error(exchange, error) if tus.is_tus(exchange) else error
