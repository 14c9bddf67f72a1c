"""A webhook's subscription to one connection's feed: its filters, cursor and last error.

Stored formats: the cursor, under the webhook's name; the JSON of `_LastError` in a key named
`error1`; and the digest of a URL that answered 410, in a key named `gone1`.
"""

from collections.abc import AsyncIterator, Iterable
from contextlib import suppress
from typing import NamedTuple

import msgspec
from msgspec import Struct

from adapters.errors import InvalidRequest
from gateway.access.scopes import parse_scope
from gateway.events.cursors import decode_cursor, encode_cursor
from gateway.events.reading import feed_of, filter_event
from gateway.locks.leader_election import LeaderElection
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Event, decode_event
from gateway.runtime.gateway import Gateway
from gateway.store.contract import make_key
from gateway.store.contract.journal import JournalEntry, JournalPosition
from gateway.store.digests import digest

DISABLED_CAUSE = "it answered 410, so nothing more is sent until a replay, a skip or a new `url`"
_LAST_ERROR_SECONDS = 86400  # longer than any pause between attempts


class PendingEvent(NamedTuple):
    event: Event
    body: bytes
    position: JournalPosition


class _LastError(Struct):
    event_id: str
    cause: str


class Subscription:
    """All state is in the store, so any replica can read it. Only the leader may write it."""

    def __init__(self, gateway: Gateway, name: str, connection: Connection) -> None:
        self.name = name
        self.connection = connection
        self.feed = feed_of(connection)
        self._settings = gateway.settings.webhooks[name]
        self._store = connection.store
        self._key = cursor_key(connection, name)
        self._disabled_key = make_key("webhooks", name, "gone1")
        self.election = LeaderElection(self._store, self._key, gateway.supervisor)
        self._scope = None
        if (parents := self._settings.parents.get(connection.name)) is not None:
            setting = f"webhooks.{name}.parents.{connection.name}"
            self._scope = parse_scope(setting, connection.adapter, parents)

    async def load_cursor(self) -> JournalPosition | None:
        return await load_cursor(self.connection, self.name)

    async def save_cursor(self, position: JournalPosition) -> None:
        await self._store.save(self._key, encode_cursor(self.connection.name, position).encode())

    def select(self, entries: Iterable[JournalEntry]) -> Iterable[PendingEvent]:
        """Yield the events that pass the webhook's `parents` and `types`."""
        for entry in entries:
            body = entry.body if self._scope is None else filter_event(self._scope, entry.body)
            if body and (event := decode_event(body)).type in self._settings.types:
                yield PendingEvent(event, body, entry.position)

    async def pending(self) -> AsyncIterator[PendingEvent]:
        if cursor := await self.load_cursor():
            async for entry in self.feed.entries_after(cursor):
                for each in self.select([entry]):
                    yield each

    async def record_failure(self, event_id: str, cause: str) -> None:
        failure = msgspec.json.encode(_LastError(event_id, cause))
        await self._store.put(f"{self._key}:error1", failure, _LAST_ERROR_SECONDS, evictable=False)

    async def last_error(self, event_id: str | None) -> str | None:
        """Return the reason why this event has not been delivered, if one is known."""
        if await self.is_disabled():
            return DISABLED_CAUSE
        [stored] = await self._store.get([f"{self._key}:error1"])
        failure = msgspec.json.decode(stored, type=_LastError) if stored else None
        return failure.cause if failure and failure.event_id == event_id else None

    async def is_disabled(self) -> bool:
        """Whether the URL has answered 410, which stops the webhook on all its connections."""
        return await self._store.load(self._disabled_key) == digest(self._settings.url).encode()

    async def set_disabled(self, disabled: bool) -> None:
        await self._store.save(
            self._disabled_key, digest(self._settings.url).encode() if disabled else b""
        )


def subscriptions_of(gateway: Gateway, name: str) -> list[Subscription]:
    """Return one subscription for each connection. Raises SettingsError for invalid `parents`."""
    wanted = gateway.settings.webhooks[name].connections or gateway.connections
    return [
        Subscription(gateway, name, connection)
        for connection in gateway.connections.values()
        if connection.feed and connection.name in wanted
    ]


def cursor_key(connection: Connection, webhook: str) -> str:
    return make_key(connection.name, "webhook", webhook)


async def load_cursor(connection: Connection, webhook: str) -> JournalPosition | None:
    saved = await connection.store.load(cursor_key(connection, webhook)) or b""
    with suppress(InvalidRequest):
        return decode_cursor(connection.name, saved.decode("latin-1"))
    return None
