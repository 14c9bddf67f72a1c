"""The route that reads the event feed, and the description of its webhook."""

from typing import Annotated

from msgspec import Meta, Raw, Struct

from adapters.errors import InvalidRequest
from gateway.access.scopes import ParentScope
from gateway.api.call import Call
from gateway.api.operation import CONNECTION, WebhookSpec, operation
from gateway.api.replies import reply_json, while_client_waits
from gateway.events.reading import MAX_LIMIT, feed_of, find_start, read_events
from gateway.http.timestamps import parse_timestamp
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import Event


class EventsQuery(Struct, frozen=True):
    cursor: Annotated[
        str,
        Meta(description="A `next_cursor`, or `now` for the end. Default: the oldest event kept."),
    ] = ""
    since: Annotated[
        str, Meta(description="In place of `cursor`: start at this RFC 3339 time.")
    ] = ""
    parent: Annotated[
        tuple[str, ...],
        Meta(description="Only the events of this parent, wildcard, or folder and its subfolders."),
    ] = ()
    limit: Annotated[int, Meta(ge=1, le=MAX_LIMIT, description="Events in a reply.")] = 100
    wait: Annotated[
        float, Meta(ge=0, le=60, description="Seconds to wait for an event, if there is none.")
    ] = 0


class EventPage(Struct):
    """Events, oldest first. `items` is empty only at the end of the feed."""

    items: list[Event]
    next_cursor: Annotated[str, Meta(description="Never null, and safe to store.")]


_WEBHOOK = WebhookSpec(
    name="event",
    summary="Receive an event",
    description=(
        "Sent to each `[webhooks.NAME]` of the settings, at least once and in the order of its "
        "connection's feed. A 410 stops the webhook, and any other reply but a 2xx is tried again. "
        "Verify it with a Standard Webhooks library."
    ),
    body=Event,
    headers={
        "webhook-id": "The event's id, the same on each attempt.",
        "webhook-timestamp": "The time of this attempt, in Unix seconds.",
        "webhook-signature": "`v1,<base64>` for each secret, with spaces between them.",
    },
)


@operation(
    "GET",
    CONNECTION + "/events",
    tag="Events",
    action="read",
    reply=EventPage,
    problems=("cursor_expired", "unsupported_operation"),
    webhooks=(_WEBHOOK,),
)
async def list_events(call: Call, query: EventsQuery) -> None:
    """Follow what changed

    Lists the writes made through the gateway, and the changes that a `watch` found at the vendor.
    Store `next_cursor` and pass it as `cursor` next time. If events were dropped since then, the
    reply is 410, so you never miss one silently.
    """
    # Check for a feed first, so that a connection without one does not ask for a vendor token.
    feed_of(call.permitted(call.exchange.path_part("connection"), "read"))
    connection = call.connection()
    if query.since and query.cursor:
        raise InvalidRequest("Give `since` or `cursor`, not both. Go on with `next_cursor` alone.")
    since = parse_timestamp("since", query.since) if query.since else None
    parents = _parse_parents(connection, query.parent) if query.parent else None
    async with while_client_waits(call.exchange):
        start = await find_start(connection, query.cursor, since)
        events, cursor = await read_events(
            connection, start, parents, query.limit, query.wait, lambda: call.gateway.draining
        )
    await reply_json(call.exchange, {"items": list(map(Raw, events)), "next_cursor": cursor})


def _parse_parents(connection: Connection, parents: tuple[str, ...]) -> ParentScope:
    if "" in parents:
        raise InvalidRequest("`parent` is empty.")
    adapter = connection.adapter
    for parent in parents:
        connection.authorize_parent(adapter.parse_wildcard(parent) or adapter.parse_parent(parent))
        if parent.endswith("/*") and adapter.capabilities.folders:
            raise InvalidRequest("`parent` needs no `*`: a folder takes in all below it.")
    return ParentScope.parse(adapter, parents)
