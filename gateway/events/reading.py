"""Reads the feed for a client."""

import asyncio
from collections.abc import Callable
from contextlib import suppress
from functools import lru_cache

import msgspec
from msgspec.structs import replace

from adapters.errors import CursorExpired, Unsupported
from adapters.ids import Ref
from gateway.access.scopes import Scope
from gateway.events.cursors import decode_cursor, encode_cursor
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Feed, decode_event
from gateway.store.journal.contract import Entry, Place

MAX_LIMIT = 1000
_PAGES_REMEMBERED = 4  # of about 1 MiB at most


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
    connection: Connection, cursor: str, limit: int, wait: float, draining: Callable[[], bool]
) -> tuple[list[bytes], str]:
    """Encoded events and the next cursor. There are none only at the end of the feed."""
    feed = feed_of(connection)
    deadline = asyncio.get_running_loop().time() + wait
    if cursor == "now":
        events, place = list[bytes](), await feed.end()
    else:
        start = decode_cursor(connection.name, cursor) if cursor else None
        events, place = await _next_events(connection, feed, start, limit)
    while wait and not events and await _news_by(deadline, feed, place, draining):
        events, place = await _next_events(connection, feed, place, limit)
    return events, encode_cursor(connection.name, place)


async def _news_by(deadline: float, feed: Feed, after: Place, draining: Callable[[], bool]) -> bool:
    with suppress(TimeoutError):
        async with asyncio.timeout_at(deadline):
            while not draining() and asyncio.get_running_loop().time() < deadline:
                if await feed.has_news(after):
                    return True
    return False


async def _next_events(
    connection: Connection, feed: Feed, after: Place | None, limit: int
) -> tuple[list[bytes], Place]:
    batch = limit
    while True:
        excerpt = await feed.read(after, batch)
        if excerpt.gap:
            raise CursorExpired(
                "Events after this `cursor` were dropped. Take a new one with cursor=now, list "
                "the attachments again, and then follow the feed from it."
            )
        scope = connection.scope
        shown = excerpt.entries if scope is None else _within(scope, tuple(excerpt.entries))
        after = shown[limit - 1].place if len(shown) >= limit else excerpt.reached
        if shown or after == excerpt.end:
            return [entry.body for entry in shown[:limit]], after
        batch = MAX_LIMIT


@lru_cache(_PAGES_REMEMBERED)  # readers that wake together have the same entries
def _within(scope: Scope, entries: tuple[Entry, ...]) -> list[Entry]:
    return [Entry(each.place, body) for each in entries if (body := _as_shown(scope, each.body))]


def _as_shown(scope: Scope, body: bytes) -> bytes | None:
    """A move into the client's `parents` is a creation to it, and a move out of them a delete."""
    event = decode_event(body)
    data = event.data
    inside = scope.holds(data.parent)
    before = Ref.from_id(data.previous_id or data.attachment_id)
    if inside == scope.holds(before.parent):
        return body if inside else None
    data = replace(data, previous_id=None)
    if inside:
        return msgspec.json.encode(replace(event, type="attachment.created", data=data))
    data = replace(data, parent=before.parent, attachment_id=before.id, attachment=None)
    return msgspec.json.encode(replace(event, type="attachment.deleted", data=data))
