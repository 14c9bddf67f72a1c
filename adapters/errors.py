"""Every failure the gateway reports, named by its cause.

`code` is part of the HTTP contract. `retryable` says whether the same request may succeed later.
"""

from typing import Any, ClassVar

from msgspec import Struct


class VendorReport(Struct, omit_defaults=True):
    """What the vendor answered."""

    status: int
    message: str | None = None
    preview: Any = None


class GatewayError(Exception):
    code: ClassVar[str] = "internal_error"
    retryable: ClassVar[bool] = False

    def __init__(
        self, detail: str, vendor: VendorReport | None = None, *, retry_after: float | None = None
    ) -> None:
        super().__init__(detail)
        self.detail = detail
        self.vendor = vendor
        self.retry_after = retry_after


class InvalidRequest(GatewayError):
    code = "invalid_request"


class DigestMismatch(GatewayError):
    code = "digest_mismatch"


class Unauthenticated(GatewayError):
    code = "unauthenticated"


class Forbidden(GatewayError):
    code = "forbidden"


class VendorForbidden(GatewayError):
    code = "vendor_forbidden"


class NotFound(GatewayError):
    code = "not_found"


class AlreadyExists(GatewayError):
    code = "already_exists"


class NotAFolder(AlreadyExists):
    """A file has the path of a folder that is needed, so renaming the upload would not help."""


class HasLinks(GatewayError):
    code = "has_links"


class NotEmpty(GatewayError):
    code = "not_empty"


class NotReady(GatewayError):
    code = "not_ready"
    retryable = True


class ProcessingFailed(NotReady):
    retryable = False


class QuotaExceeded(GatewayError):
    code = "quota_exceeded"


class InProgress(GatewayError):
    code = "in_progress"
    retryable = True


class TooLarge(GatewayError):
    code = "too_large"


class UnsupportedMediaType(GatewayError):
    code = "unsupported_media_type"


class RangeNotSatisfiable(GatewayError):
    code = "range_not_satisfiable"

    def __init__(self, size: int) -> None:
        super().__init__(f"The range lies outside the file, which has {size} bytes.")
        self.size = size


class Unsupported(GatewayError):
    code = "unsupported_operation"


class VendorRejected(GatewayError):
    code = "vendor_rejected"


class IdempotencyKeyReused(GatewayError):
    code = "idempotency_key_reused"


class RateLimited(GatewayError):
    code = "rate_limited"
    retryable = True


class Unavailable(GatewayError):
    code = "unavailable"
    retryable = True


class VendorError(GatewayError):
    """The vendor failed, and changed nothing."""

    code = "vendor_error"
    retryable = True


class VendorMisbehaved(VendorError):
    """The vendor answered in a way that asking again will not fix."""

    retryable = False


class VendorTimeout(VendorError):
    code = "vendor_timeout"


class VendorAuthFailed(GatewayError):
    """The vendor refuses the connection's credentials."""

    code = "vendor_auth_failed"


class TokenRejected(VendorAuthFailed):
    """The vendor refused one token. `renewable` is false where a refresh would not help."""

    def __init__(self, detail: str, vendor: VendorReport, *, renewable: bool = True) -> None:
        super().__init__(detail, vendor)
        self.renewable = renewable


class OutcomeUnknown(GatewayError):
    """The vendor may or may not have applied a write."""

    code = "outcome_unknown"


class PreconditionFailed(GatewayError):
    code = "precondition_failed"


class BudgetExhausted(RateLimited):
    code = "budget_exhausted"


class CursorExpired(GatewayError):
    code = "cursor_expired"


class Infected(GatewayError):
    code = "infected"


class Unscannable(Infected):
    """The virus scanner could not open the file, so it is refused as if it were infected."""

    code = "unscannable"


class NotIndexed(NotFound):
    """The vendor's index lacks the item. The index may lag, so the item may still exist."""


class Erased(GatewayError):
    code = "erased"

    def __init__(self) -> None:
        super().__init__("This upload's parent has been erased since, so nothing was stored.")
