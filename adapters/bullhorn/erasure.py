"""Erases a file. Bullhorn's delete keeps the record and the bytes, so both are overwritten."""

from contextlib import closing, suppress

from msgspec.structs import asdict, replace

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.fields import file_fields, parent_field
from adapters.bullhorn.files import Files
from adapters.bullhorn.pages import MAX_COUNT, PageReader
from adapters.bullhorn.records import Records
from adapters.bullhorn.wildcards import query_path
from adapters.bullhorn.wire import Entity
from adapters.errors import GatewayError, NotFound, OutcomeUnknown, VendorMisbehaved
from adapters.model import Attachment
from adapters.transport.bodies import BytesContent

ERASURE_LEAVES = (
    "Bullhorn's own backups, and any earlier versions of a file that it keeps",
    "The record itself, with any text that Bullhorn has taken from its files",
    "Private files that the connection's user may not see",
)
_NAME, _DESCRIPTION, _CONTENT = "erased.txt", "Erased", b"This file was erased.\n"


class _DeletedFile(Attachment, kw_only=True):
    """A file that Bullhorn has marked as deleted, but still keeps."""


class Eraser:
    def __init__(self, api: BullhornApi, files: Files, records: Records, connection: str) -> None:
        self._files = files
        self._records = records
        self._connection = connection
        self._pages = PageReader(api)

    async def all_files(self, parent: Entity, condition: str = "") -> list[Attachment]:
        """List a parent's files through `query`, the only route that surely shows deleted ones."""
        where = f"{parent_field(parent.type)}.id={parent.id}{condition}"
        found, after = list[Attachment](), 0
        while True:
            query = {"where": f"id>{after} AND {where}", "fields": file_fields(parent.type, ())}
            page = await self._pages.read(parent.type, query_path(parent.type), query, MAX_COUNT)
            if any(record.owner != parent or record.id <= after for record in page.records):
                raise VendorMisbehaved("Bullhorn listed other files than those asked for.")
            rows = page.rows(self._connection, [((), parent, each) for each in page.records], ())
            for record, row in zip(page.records, rows, strict=True):
                file = row.attachment
                found.append(_DeletedFile(**asdict(file)) if record.is_deleted else file)
            if page.is_last or not page.records:
                return found
            after = max(record.id for record in page.records)

    async def erase(self, file: Attachment) -> None:
        """Overwrite the file, then delete it. A deleted file may be impossible to overwrite."""
        if not await self._is_overwritten(file):
            file = await self._overwrite(file)
        if not isinstance(file, _DeletedFile):
            with suppress(OutcomeUnknown):  # the read below shows the result
                await self._files.delete(file.ref)
            with suppress(NotFound):
                await self._records.get(file.ref)
                raise VendorMisbehaved("The file was overwritten, but Bullhorn did not delete it.")

    async def _overwrite(self, file: Attachment) -> Attachment:
        blank = {"description": _DESCRIPTION, "category": None, "external_id": None}
        wanted = replace(file, name=_NAME, content_type="text/plain", **blank)
        try:
            with suppress(OutcomeUnknown):  # the read below shows the result
                await self._files.overwrite(file, wanted, BytesContent(_CONTENT), allow_raw=False)
            stored = await self._read(file)
            if not await self._is_overwritten(stored):
                raise VendorMisbehaved("Bullhorn does not show the file as overwritten.")
        except GatewayError as error:
            with suppress(GatewayError):  # a description can hold the whole text of a CV
                fields = {"description": _DESCRIPTION, "externalID": wire.NO_EXTERNAL_ID}
                await self._records.edit(file.ref, fields)
            if isinstance(file, _DeletedFile):
                outcome = "It was deleted earlier, and Bullhorn may still keep its content."
            else:
                outcome = "It was not deleted, so that a repeat can still overwrite it."
            raise VendorMisbehaved(f"{error.detail} {outcome}", error.vendor) from None
        return stored

    async def _read(self, file: Attachment) -> Attachment:
        if not isinstance(file, _DeletedFile):
            return await self._records.get(file.ref)
        for stored in await self.all_files(Entity.parse(file.parent), f" AND id={file.vendor_id}"):
            if stored.id == file.id:
                return stored
        raise VendorMisbehaved("Bullhorn no longer shows the deleted file.")

    async def _is_overwritten(self, file: Attachment) -> bool:
        if (file.name, file.description, file.external_id) != (_NAME, _DESCRIPTION, None):
            return False
        content = b""
        try:
            with closing(await self._files.download_base64(file)) as download:
                async for chunk in download.chunks:
                    content += chunk
                    if len(content) > len(_CONTENT):
                        break
        except wire.REFUSALS:
            if not isinstance(file, _DeletedFile):
                raise
            return file.size == len(_CONTENT)  # only the size of a deleted file can be checked
        return content == _CONTENT
