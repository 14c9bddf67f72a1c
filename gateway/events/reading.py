"""Reads the feed for a client."""

import time
from collections.abc import Callable, Sequence
from functools import lru_cache
from typing import Literal

import msgspec
from msgspec.structs import replace

from adapters.errors import CursorExpired, Unsupported
from adapters.ids import Ref
from adapters.model import Timestamp
from gateway.access.scopes import ParentScope
from gateway.events.cursors import decode_cursor, encode_cursor
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Feed, decode_event
from gateway.store.contract.journal import JournalEntry, JournalPosition

ReadStart = JournalPosition | Literal["now"] | None  # None stands for the oldest event kept

MAX_LIMIT = 1000
_DRAIN_CHECK_SECONDS = 1
_CACHED_PAGES = 4  # of about 1 MiB at most


def feed_of(connection: Connection) -> Feed:
    if connection.capabilities.caller_auth:
        raise Unsupported(
            f'Connection {connection.name} has no events: with auth = "caller", one feed would '
            "mix the files of different people."
        )
    if connection.feed is None:
        raise Unsupported("The event feed is off. Add an [events] table to the settings.")
    return connection.feed


async def read_events(
    connection: Connection,
    start: ReadStart,
    parents: ParentScope | None,
    limit: int,
    wait: float,
    draining: Callable[[], bool],
) -> tuple[list[bytes], str]:
    """Return encoded events and the next cursor. The list is empty only at the end of the feed."""
    feed, deadline = feed_of(connection), time.monotonic() + wait
    scopes = [each for each in (connection.scope, parents) if each is not None]
    if start == "now":
        events, position = list[bytes](), await feed.end()
    else:
        events, position = await _next_events(feed, start, scopes, limit)
    while not events and (left := deadline - time.monotonic()) > 0 and not draining():
        if await feed.wait_for_events(position, min(left, _DRAIN_CHECK_SECONDS)):
            events, position = await _next_events(feed, position, scopes, limit)
    return events, encode_cursor(connection.name, position)


async def find_start(connection: Connection, cursor: str, since: Timestamp | None) -> ReadStart:
    if since is not None:
        if position := await feed_of(connection).position_at(since):
            return position
        raise CursorExpired(
            "Events from the time of `since` were dropped. Leave it out to start with the oldest "
            "event kept."
        )
    if cursor == "now":
        return "now"
    return decode_cursor(connection.name, cursor) if cursor else None


async def _next_events(
    feed: Feed, after: JournalPosition | None, scopes: Sequence[ParentScope], limit: int
) -> tuple[list[bytes], JournalPosition]:
    batch = limit
    while True:
        page = await feed.read(after, batch)
        if page.gap:
            raise CursorExpired(
                "Events after this `cursor` were dropped. Take a new one with cursor=now, list "
                "the attachments again, and then follow the feed from it."
            )
        visible = page.entries
        for scope in scopes:
            visible = _filter_entries(scope, tuple(visible))
        after = visible[limit - 1].position if len(visible) >= limit else page.reached
        if visible or after == page.end:
            return [entry.body for entry in visible[:limit]], after
        batch = MAX_LIMIT


@lru_cache(_CACHED_PAGES)  # readers that wake together have the same entries
def _filter_entries(scope: ParentScope, entries: tuple[JournalEntry, ...]) -> list[JournalEntry]:
    return [
        JournalEntry(each.position, body)
        for each in entries
        if (body := filter_event(scope, each.body))
    ]


def filter_event(scope: ParentScope, body: bytes) -> bytes | None:
    """Return the event as a reader with this scope sees it, or None if it is out of scope.

    A move into the scope becomes a creation, and a move out of it becomes a deletion.
    """
    event = decode_event(body)
    data = event.data
    inside = scope.contains(data.parent)
    before = Ref.from_id(data.previous_id or data.attachment_id)
    if inside == scope.contains(before.parent):
        return body if inside else None
    data = replace(data, previous_id=None)
    if inside:
        return msgspec.json.encode(replace(event, type="attachment.created", data=data))
    data = replace(data, parent=before.parent, attachment_id=before.id, attachment=None)
    return msgspec.json.encode(replace(event, type="attachment.deleted", data=data))
