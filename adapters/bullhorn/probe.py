"""The `check` command's probe, which makes the same reads as the service, with the same fields."""

from contextlib import aclosing

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.fields import LABEL_FIELDS, file_fields
from adapters.bullhorn.limits import describe_files
from adapters.bullhorn.listing import Listing
from adapters.bullhorn.parents import ParentFinder
from adapters.bullhorn.records import Records
from adapters.bullhorn.settings import FIELD_NAME, BullhornSettings
from adapters.bullhorn.wildcards import query_path
from adapters.bullhorn.wire import Entity
from adapters.errors import GatewayError, NotFound, VendorError, VendorForbidden, VendorRejected
from adapters.model import ParentSearch
from adapters.transport.call import Query, vendor_status


class Probe:
    def __init__(
        self, settings: BullhornSettings, api: BullhornApi, listing: Listing, records: Records
    ) -> None:
        self._extra_fields = settings.extra_fields
        self._watched = {wire.wildcard_type(parent) for parent in settings.watch}
        self._api = api
        self._listing = listing
        self._records = records

    async def run(self) -> str:
        samples, denied = [], {}
        for entity_type in LABEL_FIELDS:
            try:
                samples.append(await self._find_parent(entity_type))
            except VendorForbidden as refusal:
                if entity_type in self._watched:
                    raise
                denied[entity_type] = refusal
        if not samples:
            raise denied.popitem()[1]
        seen = ["signed in"]
        if parent := next(filter(None, samples), None):
            await self._read_files(parent)
            seen.append(f"listed and read {parent.type} files")
        if await describe_files(self._api, "Candidate"):
            seen.append("read the description of candidate files")
        seen.append(await self._search())
        if denied:
            seen.append(f"but may not see the files of {', '.join(denied)}")
        return ", ".join(seen)

    async def _search(self) -> str:
        """Try a search. A refusal is only reported, since everything else works without search."""
        parents = ParentFinder(self._api)
        try:
            await parents.find(ParentSearch("Candidate", "email", "check@gateway.invalid"))
        except GatewayError as error:
            if not _may_be_field_error(error):
                raise
            return f"but cannot find parents, since its search answers {vendor_status(error)}"
        if parents.lacks_primary_file:
            return "searched for a candidate (Bullhorn names no primary CV here)"
        return "searched for a candidate"

    async def _find_parent(self, entity_type: str) -> Entity | None:
        """Check that the type's fields can be read. Return a parent with a file, if any."""
        try:
            return await self._read_any(query_path(entity_type), entity_type)
        except wire.REFUSALS:
            if entity_type in self._watched:
                raise
        # Without `query`, only a parent that happens to exist can be listed.
        try:
            return await self._read_any(f"entity/{entity_type}/1/fileAttachments", entity_type)
        except NotFound:
            await self._compare_with_meta(entity_type)
            return None

    async def _read_any(self, path: str, entity_type: str) -> Entity | None:
        try:
            found = await self._read(path, entity_type, self._extra_fields)
        except GatewayError as error:
            if self._extra_fields and _may_be_field_error(error):
                await self._check_each_field(path, entity_type)
            raise
        records = (record for record in found.data if isinstance(record, dict))
        return next((wire.owner_of(record, entity_type) for record in records), None)

    async def _check_each_field(self, path: str, entity_type: str) -> None:
        await self._read(path, entity_type, ())
        for field in self._extra_fields:
            try:
                await self._read(path, entity_type, (field,))
            except GatewayError as error:
                if _may_be_field_error(error):
                    raise _UnknownFieldError(entity_type, field, error) from None
                raise

    async def _compare_with_meta(self, entity_type: str) -> None:
        if self._extra_fields and (known := await describe_files(self._api, entity_type)):
            asked = file_fields(entity_type, self._extra_fields)
            for field in self._extra_fields:
                if field in asked and FIELD_NAME.findall(field)[0] not in known:
                    raise _UnknownFieldError(entity_type, field, None)

    async def _read(self, path: str, entity_type: str, extra_fields: tuple[str, ...]) -> wire.Many:
        query: Query = {
            "where": "id>0 AND isDeleted=false" if path == query_path(entity_type) else None,
            "fields": file_fields(entity_type, extra_fields),
            "orderBy": "id",
            "count": 1,
        }
        return await self._api.read("list", path, query, wire.Many)

    async def _read_files(self, parent: Entity) -> None:
        try:
            async with aclosing(self._listing.scan([parent], (), 1)) as rows:
                row = await anext(rows, None)
        except NotFound:
            if await self._api.exists(parent):
                raise
            return
        if row is not None:
            await self._records.get(row.attachment.ref)


class _UnknownFieldError(GatewayError):
    """Bullhorn lacks a configured field. The probe takes VendorRejected for a missing route."""

    code = VendorRejected.code

    def __init__(self, entity_type: str, field: str, cause: GatewayError | None) -> None:
        super().__init__(
            f"Bullhorn has no field `{field}` on {entity_type} files, so every read of them "
            "would fail. Take it out of `extra_fields`.",
            cause.vendor if cause else None,
        )


def _may_be_field_error(error: GatewayError) -> bool:
    return isinstance(error, wire.REFUSALS) or (
        isinstance(error, VendorError) and vendor_status(error) == 500
    )
