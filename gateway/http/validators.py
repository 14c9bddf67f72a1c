"""A download's `ETag` and `Last-Modified`, and the conditions on them (RFC 9110, section 13).

Both are the vendor's. A validator that the vendor does not give never counts as unchanged.
"""

import re
from collections.abc import Mapping
from datetime import UTC, datetime, timedelta
from email.utils import format_datetime, parsedate_to_datetime

from adapters.errors import PreconditionFailed
from gateway.http.exchange import Header
from gateway.service.downloads import Version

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
_RESOLUTION = timedelta(seconds=1)


class NotModified(Exception):
    def __init__(self, version: Version) -> None:
        self.version = version


class RangeOutdated(Exception):
    """The part that the client holds may be of other content, so it needs the whole."""


def is_conditional(headers: Mapping[bytes, bytes]) -> bool:
    return not _CONDITIONS.isdisjoint(headers)


def validator_headers(version: Version) -> list[Header]:
    headers = []
    if etag := _etag(version):
        headers.append((b"etag", etag.encode()))
    if modified := _standard_date(version.last_modified):
        headers.append((b"last-modified", modified.encode()))
    return headers


def check_conditions(headers: Mapping[bytes, bytes], version: Version, *, ranged: bool) -> None:
    """Return if the request is to be served as it was asked."""
    if not is_conditional(headers) and b"if-range" not in headers:
        return
    given = {name: value.decode("latin-1").strip() for name, value in headers.items()}
    etag, modified = _etag(version), _date(version.last_modified)
    if b"if-match" in given:
        changed = bool(etag) and not _lists(given[b"if-match"], etag, weak_too=False)
    else:
        since = _date(given.get(b"if-unmodified-since"))
        changed = bool(modified and since and modified > since)
    if changed:
        raise PreconditionFailed("The file's content has changed. Download it from its start.")
    if b"if-none-match" in given:
        known = _lists(given[b"if-none-match"], etag, weak_too=True)
    else:
        since = _date(given.get(b"if-modified-since"))
        known = bool(modified and since and modified <= since)
    if known:
        raise NotModified(version)
    if ranged and b"if-range" in given and not _is_same(given[b"if-range"], etag, modified):
        raise RangeOutdated


def _lists(tags: str, etag: str | None, *, weak_too: bool) -> bool:
    listed = (tag for weak, tag in _LISTED_TAG.findall(tags) if weak_too or not weak)
    return tags == "*" or etag in listed


def _is_same(validator: str, etag: str | None, modified: datetime | None) -> bool:
    if validator.startswith(('"', "W/")):
        return validator == etag
    # Within its own second, a file can change again and keep its date.
    is_strong = modified is not None and modified + _RESOLUTION <= datetime.now(UTC)
    return is_strong and _date(validator) == modified


def _etag(version: Version) -> str | None:
    return version.etag if version.etag and _STRONG_TAG.fullmatch(version.etag) else None


def _standard_date(text: str | None) -> str | None:
    if text and _STANDARD_DATE.fullmatch(text):
        return text
    moment = _date(text)
    return format_datetime(moment, usegmt=True) if moment else None


def _date(text: str | None) -> datetime | None:
    if not text:
        return None
    try:
        moment = parsedate_to_datetime(text)
        return moment.astimezone(UTC) if moment.tzinfo else moment.replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        return None
