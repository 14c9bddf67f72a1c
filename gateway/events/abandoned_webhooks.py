"""Finds events that still wait for a webhook which was renamed or removed.

Stored format: a key named `webhooks1` has a JSON object with the names of a connection's webhooks.
Each value is null, or the end of the feed when the name was first found missing from the settings.
"""

import msgspec
import structlog

from gateway.events.reading import feed_of
from gateway.events.subscriptions import load_cursor
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import decode_event
from gateway.runtime.gateway import Gateway
from gateway.settings import Settings
from gateway.store.contract import make_key
from gateway.store.contract.journal import JournalPosition

log = structlog.get_logger()

_Names = dict[str, JournalPosition | None]


async def abandoned_webhooks(gateway: Gateway) -> list[str]:
    with_feed = [each for each in gateway.connections.values() if each.feed]
    return [line for each in with_feed for line in await find_abandoned(gateway.settings, each)]


async def find_abandoned(
    settings: Settings, connection: Connection, replayed_from: JournalPosition | None = None
) -> list[str]:
    """Record the webhooks of these settings, and return a warning for each that left events.

    A warning ends when a replay has covered its events, or when the feed has dropped them.
    """
    key = make_key(connection.name, "webhooks1")
    current: _Names = {
        name: None
        for name, webhook in settings.webhooks.items()
        if connection.name in (webhook.connections or settings.connections)
    }
    if await _load(connection, key) == current:
        return []
    warnings = []
    async with connection.lock("webhook names", need_store=True):
        for name, removed_at in (await _load(connection, key)).items():
            cursor = None if name in current else await load_cursor(connection, name)
            if cursor is None or (replayed_from and not cursor.precedes(replayed_from)):
                continue
            end = removed_at or await feed_of(connection).end()
            if warning := await _pending_warning(connection, name, cursor, end):
                current[name] = end
                warnings.append(warning)
                if not removed_at:
                    labels = {"webhook": name, "connection": connection.name}
                    log.warning("webhook abandoned", **labels, detail=warning)
        await connection.store.save(key, msgspec.json.encode(current))
    return warnings


async def _load(connection: Connection, key: str) -> _Names:
    return msgspec.json.decode(await connection.store.load(key) or b"{}", type=_Names)


async def _pending_warning(
    connection: Connection, name: str, cursor: JournalPosition, end: JournalPosition
) -> str:
    oldest = await anext(feed_of(connection).entries_after(cursor), None)
    if oldest is None or end.precedes(oldest.position):
        return ""
    return (
        f"Events of {connection.name} still wait for the webhook {name}, which is no longer in the "
        f"settings. If it was renamed, replay the new one since "
        f"{decode_event(oldest.body).timestamp}."
    )
