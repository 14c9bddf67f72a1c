"""What an upload URL allows, and the storing of its one file."""

import msgspec
from msgspec import Struct

from adapters.errors import InvalidRequest
from gateway.runtime.connection import Connection
from gateway.service.uploads import Describe, OnConflict, Upload, check_upload, upload_file
from gateway.service.writing.idempotency import FileRecord, Outcome
from gateway.store.digests import digest
from gateway.transfer import allowed_types, media_types
from gateway.transfer.content import Incoming, Source


class UploadTerms(Struct, frozen=True, array_like=True):
    """Sealed into the URL in this order, so new fields go last and need defaults."""

    parent: str
    name: str | None = None
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    on_conflict: OnConflict = "fail"
    max_size: int | None = None
    content_types: tuple[str, ...] = ()

    def upload(self, senders_name: str | None) -> Upload:
        return Upload(
            parent=self.parent,
            name=self.name or senders_name or None,
            description=self.description,
            category=self.category,
            external_id=self.external_id,
            on_conflict=self.on_conflict,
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


class UploadUrl:
    def __init__(
        self, connection: Connection, terms: UploadTerms, url_id: str, expires_at: float
    ) -> None:
        self.connection = connection
        self.terms = terms
        self.max_size = min(
            terms.max_size or connection.max_upload_size, connection.max_upload_size
        )
        self.record = FileRecord(connection, digest(url_id), expires_at)

    def describe(self, senders_name: str | None) -> Upload:
        return check_upload(self.connection, self.terms.upload(senders_name))

    async def store(self, describe: Describe, source: Source) -> Outcome:
        """The result is a `StoredFile` as JSON."""

        async def with_type(content: Incoming) -> Upload:
            upload = await describe(content)
            await self.record.is_used(content.size)  # before a raw body is asked for
            fitting_name, content_type = allowed_types.check(
                upload.name or "",
                await content.head(),
                await content.zip_tail(),
                self.terms.content_types,
            )
            name = upload.name if self.terms.name or not upload.name else fitting_name
            return msgspec.structs.replace(upload, name=name, content_type=content_type)

        return await upload_file(
            self.connection, with_type, source, self.record, max_size=self.max_size
        )


def _parse_content_type(text: str) -> str:
    bare = text.partition(";")[0].strip().lower()
    sample = bare.removesuffix("*") + "any" if bare.endswith("/*") else bare
    if bare in ("*/*", media_types.UNKNOWN) or media_types.essence(sample):
        return bare
    raise InvalidRequest("`content_types` takes media types such as application/pdf or image/*.")
