"""Removes what the gateway itself holds about a parent's attachments.

Nothing is indexed by parent, which would slow every write. Each kind of record is searched instead.
"""

import asyncio
import unicodedata
from collections.abc import Collection
from contextlib import suppress
from functools import partial

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from adapters.errors import NotFound
from adapters.ids import Ref
from adapters.model import Attachment
from gateway.access.scopes import ParentScope
from gateway.cache.recent_writes import WriteNote
from gateway.events.watch.snapshot import update_saved_snapshot
from gateway.runtime.accounts import account_digest
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import decode_event
from gateway.runtime.gateway import Gateway
from gateway.service.writing.file_records import FileEntry, StoredFile
from gateway.service.writing.idempotency import RecordEntry
from gateway.service.writing.reconciliation import SentFile
from gateway.store.contract import make_key
from gateway.transfer.tus.record import TusState

_FEED_WAIT_SECONDS = 120  # how long to wait for another erasure's rewrite of the feed
_BLANK_FILE_RECORD = msgspec.json.encode(
    FileEntry(
        attempt="",
        sent=SentFile(name="", size=0, sha256=""),
        uncertain_until=0,
        result=StoredFile("", "", 0, None),
    )
)


class _ResultIds(Struct):
    id: str = ""
    connection: str = ""


class GatewayData:
    """The records, uploads, events and cache entries that concern one parent."""

    def __init__(self, gateway: Gateway, connection: Connection, parent: str) -> None:
        self.ids: set[str] = set()  # all attachments that the parent is known to have held
        self._gateway = gateway
        self._connection = connection
        self._parent = parent
        self._scope = ParentScope.parse(connection.adapter, [parent])
        settings = gateway.settings.connections
        self._account = account_digest(settings[connection.name])
        # These are this connection and all others to the same vendor account.
        self._same_account = {
            name: each
            for name, each in gateway.connections.items()
            if account_digest(settings[name]) == self._account
        }

    async def revoke_urls(self) -> None:
        if self._gateway.signer is not None:
            revocations, tenant = self._gateway.clients.revocations, self._connection.tenant
            ending = (
                revocations.revoke_parent_urls(n, tenant, self._parent) for n in self._same_account
            )
            await asyncio.gather(*ending)

    async def erase_resumable_uploads(self) -> None:
        def is_ours(state: TusState) -> bool:
            terms = state.terms
            connection = terms.connection or self._connection.name
            parent = terms.parameters["parent"]
            return self._owns(connection, terms.tenant, parent, state.attachment_id or "")

        if self._gateway.upload_directory is not None:
            await self._gateway.upload_directory.erase(is_ours)

    async def erase_records(self) -> None:
        """Replace each idempotency record with a blank one, which still refuses a retry."""
        store = self._connection.store
        for name in self._gateway.connections:  # the record of a copy is kept with its source
            await store.rewrite(make_key(name, "idempotency", ""), self._erase_key_record)
        for name in self._same_account:
            await store.rewrite_durable_values(name, partial(self._erase_file_record, name))

    async def erase_recent_writes(
        self, listed: Collection[Attachment], left: Collection[Attachment]
    ) -> None:
        for each in self._same_account.values():
            if each.recent_writes is not None:
                refs, notes = [item.ref for item in listed], map(WriteNote.of, left)
                await each.recent_writes.erase_below(self._parent, refs, notes)

    async def erase_events(self) -> None:
        for each in self._same_account.values():
            if each.feed is not None:
                async with each.lock("feed rewrite", wait=_FEED_WAIT_SECONDS, need_store=True):
                    await each.feed.rewrite(self._erase_event)

    async def erase_watch_state(self) -> None:
        if self._connection.feed is not None:
            await update_saved_snapshot(self._connection, self._connection.feed, self._account)

    async def erase_cache(self) -> None:
        spellings = {unicodedata.normalize(form, self._parent) for form in ("NFC", "NFD")}
        patterns = {spelling.encode() for spelling in spellings | {self._parent}}
        patterns |= {msgspec.json.encode(pattern.decode())[1:-1] for pattern in patterns}
        for each in self._same_account.values():
            await each.cache.forget(each.scopes_touched([self._parent]))
            # The last pattern matches cached limits, which do not name their parent.
            await each.cache.erase([*patterns, b'{"label":'])

    def _owns(self, connection: str, tenant: str, parent: str, attachment_id: str) -> bool:
        by_parent = tenant == self._connection.tenant and self._scope.contains(parent)
        return connection in self._same_account and (by_parent or attachment_id in self.ids)

    def _owns_record(self, connection: str, sent: SentFile | None, attachment_id: str) -> bool:
        """Match a record by its `sent` or, if an earlier release wrote it, by its result's id."""
        if sent is not None and sent.connection:
            return self._owns(sent.connection, sent.tenant, sent.parent, attachment_id)
        with suppress(NotFound):
            return self._owns(connection, "", Ref.from_id(attachment_id).parent, attachment_id)
        return False

    def _erase_key_record(self, value: bytes) -> bytes:
        with suppress(msgspec.DecodeError):  # then the record is not that of an upload
            entry = msgspec.msgpack.decode(value, type=RecordEntry)
            result = msgspec.json.decode(entry.result or b"{}", type=_ResultIds)
            if self._owns_record(result.connection, entry.sent, result.id):
                return msgspec.msgpack.encode(RecordEntry(entry.request, "", erased=True))
        return value

    def _erase_file_record(self, connection: str, value: bytes) -> bytes:
        with suppress(msgspec.DecodeError):
            entry = msgspec.json.decode(value, type=FileEntry)
            if self._owns_record(connection, entry.sent, entry.result.id if entry.result else ""):
                return _BLANK_FILE_RECORD
        return value

    def _erase_event(self, body: bytes) -> bytes:
        """Blank out the metadata of the event's attachment. The event keeps its id and type."""
        event = decode_event(body)
        data, file = event.data, event.data.attachment
        if file is None or not self._owns(data.connection, "", data.parent, data.attachment_id):
            return body
        blank = Attachment(
            id=file.id, connection=file.connection, parent=file.parent, kind=file.kind, name=""
        )
        return msgspec.json.encode(replace(event, data=replace(data, attachment=blank)))
