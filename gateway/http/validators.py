"""A download's `ETag` and `Last-Modified`, and the conditions on them (RFC 9110, section 13).

Both validators come from the vendor. Without a validator, a file never counts as unchanged.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime, parsedate_to_datetime

from adapters.errors import PreconditionFailed
from gateway.http.exchange import Header
from gateway.service.downloads import ContentVersion

_CONDITIONS = frozenset(
    (b"if-match", b"if-unmodified-since", b"if-none-match", b"if-modified-since")
)
_TAG = r'"[ !#-~]{0,512}"'
_STRONG_TAG = re.compile(_TAG)
_LISTED_TAG = re.compile(f"(W/)?({_TAG})")
_STANDARD_DATE = re.compile(
    "(Mon|Tue|Wed|Thu|Fri|Sat|Sun), (0[1-9]|[12][0-9]|3[01]) "
    "(Jan|Feb|Mar|Apr|May|Jun|Jul|Aug|Sep|Oct|Nov|Dec) 2[0-9]{3} "
    "([01][0-9]|2[0-3]):[0-5][0-9]:[0-5][0-9] GMT"
)
_DATE_RESOLUTION = timedelta(seconds=1)


class NotModifiedError(Exception):
    """The client has the current content, so the reply is 304."""

    def __init__(self, version: ContentVersion) -> None:
        self.version = version


class RangeOutdatedError(Exception):
    """If-Range does not match, so the client needs the whole file."""


def is_conditional(headers: Mapping[bytes, bytes]) -> bool:
    return not _CONDITIONS.isdisjoint(headers)


def validator_headers(version: ContentVersion) -> list[Header]:
    headers = []
    if etag := _etag(version):
        headers.append((b"etag", etag.encode()))
    if modified := _standard_date(version.last_modified):
        headers.append((b"last-modified", modified.encode()))
    return headers


def check_conditions(
    headers: Mapping[bytes, bytes], version: ContentVersion, *, ranged: bool
) -> None:
    """Raise PreconditionFailed, NotModifiedError or RangeOutdatedError if a condition fails."""
    if not is_conditional(headers) and b"if-range" not in headers:
        return
    given = {name: value.decode("latin-1").strip() for name, value in headers.items()}
    etag, modified = _etag(version), _parse_date(version.last_modified)
    if b"if-match" in given:
        changed = bool(etag) and not _has_tag(given[b"if-match"], etag, weak_too=False)
    else:
        since = _parse_date(given.get(b"if-unmodified-since"))
        changed = bool(modified and since and modified > since)
    if changed:
        raise PreconditionFailed("The file's content has changed. Download it from its start.")
    if b"if-none-match" in given:
        unchanged = _has_tag(given[b"if-none-match"], etag, weak_too=True)
    else:
        since = _parse_date(given.get(b"if-modified-since"))
        unchanged = bool(modified and since and modified <= since)
    if unchanged:
        raise NotModifiedError(version)
    if ranged and b"if-range" in given and not _is_current(given[b"if-range"], etag, modified):
        raise RangeOutdatedError


def _has_tag(tags: str, etag: str | None, *, weak_too: bool) -> bool:
    listed = (tag for weak, tag in _LISTED_TAG.findall(tags) if weak_too or not weak)
    return tags == "*" or etag in listed


def _is_current(validator: str, etag: str | None, modified: datetime | None) -> bool:
    if validator.startswith(('"', "W/")):
        return validator == etag
    # A date is a strong validator only after its second, in which the file could change again.
    is_strong = modified is not None and modified + _DATE_RESOLUTION <= datetime.now(UTC)
    return is_strong and _parse_date(validator) == modified


def _etag(version: ContentVersion) -> str | None:
    return version.etag if version.etag and _STRONG_TAG.fullmatch(version.etag) else None


def _standard_date(text: str | None) -> str | None:
    if text and _STANDARD_DATE.fullmatch(text):
        return text
    moment = _parse_date(text)
    return format_datetime(moment, usegmt=True) if moment else None


def _parse_date(text: str | None) -> datetime | None:
    if not text:
        return None
    try:
        moment = parsedate_to_datetime(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
