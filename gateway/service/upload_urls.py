"""Upload URLs: what one allows, and how it stores its single file."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import suppress

import msgspec
from msgspec import Struct

from adapters.errors import InvalidRequest, RateLimited
from gateway.runtime.connection import Connection
from gateway.service.uploads import Describe, OnConflict, Upload, check_upload, upload_file
from gateway.service.writing.file_records import SingleFileRecord, UrlUsedError
from gateway.service.writing.idempotency import Outcome
from gateway.store.contract import StoreUnavailable, make_key
from gateway.store.digests import digest
from gateway.transfer import allowed_types, media_types
from gateway.transfer.content import Check, Incoming, UploadSource

# These bound the vendor calls that one URL can cause. Each allowance regains one every hour.
_MAX_ATTEMPTS = 10
_MAX_CHECKS = 5
_REFILL_SECONDS = 3600
_UNUSED = b"unused"


class UploadTerms(Struct, frozen=True, array_like=True):
    """What a URL allows. The fields are sealed in order, so new ones go last and need defaults."""

    parent: str
    name: str | None = None
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    on_conflict: OnConflict = "fail"
    max_size: int | None = None
    content_types: tuple[str, ...] = ()
    private: bool = False  # only in format `u2`, which release 0.2 refuses rather than ignores
    marked: bool = False  # whether the store was given the marker that the URL is unused

    @property
    def first_fields(self) -> tuple[object, ...]:
        """The fields that release 0.2 has."""
        return msgspec.structs.astuple(self)[:8]

    def upload(self, sent_name: str | None) -> Upload:
        return Upload(
            parent=self.parent,
            name=self.name or sent_name or None,
            description=self.description,
            category=self.category,
            external_id=self.external_id,
            on_conflict=self.on_conflict,
            private=self.private,
        )


def check_terms(connection: Connection, terms: UploadTerms) -> UploadTerms:
    """Return the terms in canonical form, or refuse them. The vendor is not called."""
    upload = check_upload(connection, terms.upload("any name"))
    return msgspec.structs.replace(
        terms,
        parent=upload.parent,
        name=terms.name and upload.name,
        content_types=tuple(map(_parse_content_type, terms.content_types)),
    )


def can_overwrite(connection: Connection, terms: UploadTerms) -> bool:
    return terms.on_conflict == "replace" and connection.capabilities.unique_names


class UrlRecord(SingleFileRecord):
    """The idempotency record of an upload URL, which also limits the URL's vendor calls.

    A missing record can mean that the URL is unused, or that the store lost the record. So a URL
    that can overwrite a file gets an "unused" marker when it is made, and works only while that
    exists.
    """

    def __init__(
        self, connection: Connection, url_id: str, expires_at: float, *, marked: bool = True
    ) -> None:
        super().__init__(connection, digest(url_id), expires_at)
        self._marked = marked
        self._marker = connection.store.durable_value(
            connection.name, digest(url_id, "unused"), expires_at
        )
        self._admitted = False

    async def mark_unused(self) -> None:
        await self._marker.replace(b"", _UNUSED)

    async def mark_used(self) -> None:
        if self._marked:
            with suppress(StoreUnavailable):  # the record also shows that the URL is used
                await self._marker.replace(_UNUSED, b"")

    async def require_unused_marker(self) -> None:
        if self._marked and await self._marker.read() != _UNUSED:
            raise UrlUsedError("This URL may have taken a file already.")

    async def admit_attempt(self) -> None:
        if self._admitted:  # a reconciliation and the upload after it are one attempt
            return
        await self.require_unused_marker()
        if wait := await self._spend("attempts", _MAX_ATTEMPTS):
            raise RateLimited("This URL has had too many attempts.", retry_after=wait)
        self._admitted = True

    async def admit_check(self) -> bool:
        return not await self._spend("checks", _MAX_CHECKS)

    async def _spend(self, kind: str, allowance: int) -> float:
        """Take one from an allowance. Return 0, or the seconds to wait if it is used up."""
        key = make_key(self._connection.name, f"url-{kind}1", self.name)
        max_ahead = (allowance - 1) * _REFILL_SECONDS
        ahead = await self._connection.store.reserve(key, _REFILL_SECONDS, max_ahead)
        return max(ahead - max_ahead, 0)


class UploadUrl:
    """An upload URL in use. `require_valid` raises once it has expired or been revoked."""

    def __init__(
        self,
        connection: Connection,
        terms: UploadTerms,
        url_id: str,
        expires_at: float,
        require_valid: Callable[[], Awaitable[None]],
    ) -> None:
        self.require_valid = require_valid
        self.connection = connection
        self.terms = terms
        self.max_size = min(
            terms.max_size or connection.max_upload_size, connection.max_upload_size
        )
        self.record = UrlRecord(connection, url_id, expires_at, marked=terms.marked)

    def describe(self, sent_name: str | None) -> Upload:
        return check_upload(self.connection, self.terms.upload(sent_name))

    async def store(
        self, wanted: Upload | Describe, source: UploadSource, checks: Sequence[Check] = ()
    ) -> Outcome:
        """Call `upload_file` under the URL's terms. The result is a `StoredFile` as JSON."""

        async def with_type(content: Incoming) -> Upload:
            upload = wanted if isinstance(wanted, Upload) else await wanted(content)
            # A used URL refuses a file of another size before a raw body is read.
            await self.record.is_used(content.size)
            fitting_name, content_type = allowed_types.check(
                upload.name or "",
                await content.head(),
                await content.zip_tail(),
                self.terms.content_types,
            )
            name = upload.name if self.terms.name or not upload.name else fitting_name
            return msgspec.structs.replace(upload, name=name, content_type=content_type)

        checks = [*checks, self.require_valid]
        outcome = await upload_file(
            self.connection, with_type, source, self.record, max_size=self.max_size, checks=checks
        )
        await self.record.mark_used()
        return outcome


def _parse_content_type(text: str) -> str:
    bare = text.partition(";")[0].strip().lower()
    sample = bare.removesuffix("*") + "any" if bare.endswith("/*") else bare
    if bare in ("*/*", media_types.UNKNOWN) or media_types.essence(sample):
        return bare
    raise InvalidRequest("`content_types` takes media types such as application/pdf or image/*.")
