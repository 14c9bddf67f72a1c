"""Reads and edits one file's record, without its content."""

from contextlib import aclosing
from typing import Any

import msgspec
from msgspec.structs import asdict

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.fields import file_fields
from adapters.bullhorn.listing import Listing
from adapters.bullhorn.pages import MAX_COUNT
from adapters.bullhorn.wire import Entity
from adapters.errors import (
    GatewayError,
    NotFound,
    OutcomeUnknown,
    RateLimited,
    Unsupported,
    VendorError,
    VendorRejected,
)
from adapters.feature_detection import CircuitBreaker, ExpiringFlag
from adapters.ids import Ref
from adapters.model import Attachment, Presumed

NO_SUCH_FILE = "Bullhorn has no such attachment or parent."


class Records:
    def __init__(
        self, api: BullhornApi, listing: Listing, connection: str, extra_fields: tuple[str, ...]
    ) -> None:
        self._api = api
        self._listing = listing
        self._connection = connection
        self._extra_fields = extra_fields
        self._by_id = CircuitBreaker(failures_tolerated=1)
        self._route_exists = ExpiringFlag()  # while it is set, a 404 means a missing file

    async def get(self, ref: Ref) -> Attachment:
        parent = Entity.parse(ref.parent)
        if not self._by_id.allow_call():
            return await self._find_in_list(parent, ref)
        fields = file_fields(parent.type, self._extra_fields)
        try:
            record = await self._api.read_record("get", wire.record_path(ref), fields)
        except (NotFound, VendorRejected) as error:
            if isinstance(error, NotFound) and self._route_exists:
                raise
            found = await self._find_in_list(parent, ref)
            self._by_id.record_failure()
            return found
        self._by_id.record_success()
        self._route_exists.set()
        # This URL names no parent, and the file routes may not check theirs.
        if wire.is_deleted(record) or wire.owner_of(record, parent.type) != parent:
            raise NotFound(NO_SUCH_FILE)
        return wire.to_attachment(self._connection, parent, record)

    async def read_back(self, written: Attachment) -> Attachment:
        """Read a file after a write. If the read fails, return what was written as Presumed."""
        try:
            return await self.get(written.ref)
        except GatewayError:
            return Presumed(**asdict(written))  # the write stands

    async def edit(self, ref: Ref, fields: dict[str, Any]) -> None:
        await self._api.call(
            self._api.transport.confirm,
            "update",
            "POST",
            wire.record_path(ref),
            body=msgspec.json.encode(fields),
            headers={"Content-Type": "application/json"},
        )

    async def set_private(self, ref: Ref, *, private: bool) -> Attachment:
        """Set the flag, and return the file only if a read confirms the change."""
        failure: GatewayError | None = None
        try:
            await self.edit(ref, {"isPrivate": private})
        except (OutcomeUnknown, *wire.REFUSALS) as error:
            failure = error
        try:
            stored = await self.get(ref)
        except (VendorError, RateLimited) as error:
            detail = "Bullhorn did not show whether it has changed `private`."
            raise OutcomeUnknown(detail, error.vendor) from None
        if stored.private is private:
            return stored
        if isinstance(failure, OutcomeUnknown):
            raise failure
        verb = "refuses" if failure else "ignores"
        detail = f"This Bullhorn tenant {verb} changes of `private`, so nothing was done."
        raise Unsupported(detail, failure.vendor if failure else None)

    async def _find_in_list(self, parent: Entity, ref: Ref) -> Attachment:
        """Find the file in its parent's list, as Bullhorn's SDK does, if reading by id fails."""
        async with aclosing(self._listing.scan([parent], (), MAX_COUNT)) as rows:
            async for row in rows:
                if row.attachment.vendor_id == ref.key:
                    return row.attachment
        raise NotFound(NO_SUCH_FILE)
