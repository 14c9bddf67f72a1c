"""hh.ru's reply structs, and the translation of its records and errors."""

import re
from typing import Annotated, Any

from msgspec import UNSET, Meta, Struct, UnsetType

from adapters.errors import (
    GatewayError,
    NotReady,
    QuotaExceeded,
    RateLimited,
    TokenRejected,
    TooLarge,
    UnsupportedMediaType,
    VendorAuthFailed,
    VendorForbidden,
    VendorMisbehaved,
    VendorReport,
)
from adapters.ids import Ref
from adapters.model import Attachment, Limits, Quota, Status
from adapters.transport.call import Reply, common_error
from adapters.vendor_data import convert_leniently

KINDS = ("photo", "portfolio")
RENDITIONS = ("medium", "small")
RESUME_ID = re.compile(r"[A-Za-z0-9_-]{1,128}")
# No pattern is promised, so this is anything that can be one segment of a URL.
ARTIFACT_ID = re.compile(r"(?!\.\.?\Z)[^/\x00-\x1f]{1,128}")
_STATUSES: dict[str, Status] = {"ok": "ready", "failed": "failed"}


class FilteredError(VendorForbidden):
    """A DDoS filter in front of hh.ru refused the request, and may let a repeat pass."""

    retryable = True

    def __init__(self, reply: Reply) -> None:
        detail = "A filter in front of hh.ru refused the request. Try again later."
        super().__init__(detail, reply.report(), retry_after=reply.retry_after())


class State(Struct):
    id: str
    name: str | None = None


class Artifact(Struct):
    id: Annotated[str, Meta(min_length=1)] | int
    state: State | None = None  # absent inside a resume, which holds only finished images
    small: str | None = None
    medium: str | None = None
    description: str | None = None

    def urls(self) -> dict[str, str]:
        return {name: url for name in RENDITIONS if (url := getattr(self, name))}


class ArtifactPage(Struct):
    items: list[Any]
    pages: int | None = None

    def artifacts(self) -> list[Artifact]:
        """Return the items that have an id. Fields of the wrong type are dropped."""
        usable = list(filter(None, (convert_leniently(item, Artifact) for item in self.items)))
        if self.items and not usable:
            raise VendorMisbehaved("hh.ru sent image records of an unknown shape.")
        return usable


class Resume(Struct):
    id: Any = None
    photo: Any = UNSET
    portfolio: list[Any] | UnsetType | None = UNSET

    def __post_init__(self) -> None:
        if self.id is None and self.photo is UNSET and self.portfolio is UNSET:
            raise ValueError("not a resume")

    def images(self, kind: str) -> list[Artifact]:
        return ArtifactPage(self._records(kind)).artifacts()

    def image_ids(self, kind: str) -> list[str]:
        """Return every image's id, or raise: an update removes each image that it leaves out."""
        ids = [str(image.id) for image in self.images(kind)]
        if len(ids) < len(self._records(kind)):
            raise VendorMisbehaved("The resume holds an image without an id.")
        return ids

    def _records(self, kind: str) -> list[Any]:
        if kind == "photo":
            return [self.photo] if self.photo else []
        return self.portfolio or []


class DescriptionRule(Struct):
    max_length: int | None = None


class FileRule(Struct):
    max_size: int | None = None
    mime_type: list[str] | None = None


class Rules(Struct):
    description: DescriptionRule
    file: FileRule


class Counter(Struct):
    max: int
    uploaded: int


class Conditions(Struct):
    fields: Rules
    counters: Counter | None = None


class LegacyConditions(Rules):
    counters: dict[str, Counter] = {}


def to_limits(rules: Rules, counter: Counter | None) -> Limits:
    return Limits(
        max_size=rules.file.max_size,
        content_types=rules.file.mime_type,
        max_description_length=rules.description.max_length,
        quota=Quota(counter.max, counter.uploaded) if counter else None,
    )


def to_attachment(connection: str, kind: str, artifact: Artifact) -> Attachment:
    state = artifact.state
    return Attachment(
        id=Ref(kind, str(artifact.id)).id,
        connection=connection,
        parent=kind,
        name=f"{kind}-{artifact.id}",
        description=artifact.description or None,
        status=_STATUSES.get(state.id, "processing") if state else "ready",
        renditions=tuple(artifact.urls()),
        vendor_id=str(artifact.id),
        vendor_data={"state": {"id": state.id, "name": state.name}} if state else {},
    )


def reasons(reply: Reply) -> list[str]:
    """Return every `type`, `value` and `reason` in an error body, in order."""
    body: Any = reply.json()
    entries = body.get("errors") if isinstance(body, dict) else None
    words = [
        str(entry[key])
        for entry in (entries if isinstance(entries, list) else [])
        for key in ("type", "value", "reason")
        if isinstance(entry, dict) and entry.get(key)
    ]
    if isinstance(body, dict) and body.get("oauth_error") == "token-expired":
        words.append("token_expired")
    return list(dict.fromkeys(words))


def translate(reply: Reply, *, reading: bool = False) -> GatewayError:
    words = reasons(reply)
    report = reply.report(" / ".join(words))
    if "bad_user_agent" in words:
        return VendorAuthFailed(
            "hh.ru refuses the user agent. Set `user_agent` to your app's name and a real contact "
            "address, in the form `App/1.0 (address)`.",
            report,
        )
    if reply.status == 403 and not isinstance(reply.json(), dict):
        return FilteredError(reply)
    if reply.status in (401, 403):
        return _refusal(words, report)
    if "image_too_large" in words:
        return TooLarge("The image is larger than hh.ru accepts.", report)
    if "unknown_format" in words:
        return UnsupportedMediaType("hh.ru does not recognise the file as an image.", report)
    if "limit_exceeded" in words:
        return QuotaExceeded("hh.ru holds no more images of this kind. Delete one first.", report)
    if "processing" in words:
        return NotReady("hh.ru is still processing the image.", report)
    unexplained = reading or "/artifacts" in reply.url.path
    if reply.status == 400 and words == ["bad_request"] and unexplained:
        # hh.ru's staff say that its rate limiter answers parallel calls this way. Only for a
        # change to a resume is the reply documented to mean a bad request.
        return RateLimited("hh.ru seems to be limiting requests. Try again later.", report)
    return common_error("hh.ru", reply, report.message)


def _refusal(words: list[str], report: VendorReport) -> GatewayError:
    if "token_expired" in words:
        return TokenRejected("The hh.ru access token has expired.", report)
    if "oauth" in words or report.status == 401:
        return TokenRejected(
            "hh.ru refuses the access token. The applicant must authorize the app again, for a "
            "new `access_token` and `refresh_token`.",
            report,
            renewable=False,
        )
    if "captcha_required" in words:
        return VendorForbidden("hh.ru wants the applicant to solve a captcha on its site.", report)
    if "forbidden" in words:
        return VendorForbidden(
            "hh.ru forbids this. Either the token is not an applicant's, or the applicant API is "
            "closed to this app, as it reportedly is to third parties since 2025-12-15.",
            report,
        )
    return VendorForbidden("hh.ru refused the request.", report)
