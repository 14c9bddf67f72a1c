"""Admin routes that list webhooks, skip an event and replay events."""

from typing import Annotated

from msgspec import Meta, Struct

from adapters.errors import Forbidden, NotFound
from adapters.model import Timestamp
from gateway.api.call import Call
from gateway.api.operation import operation
from gateway.api.replies import reply_json
from gateway.api.routes.admin import ADMIN, TAG
from gateway.events.subscriptions import Subscription, subscriptions_of
from gateway.events.webhook_admin import WebhookStatus, replay, skip, status_of
from gateway.http.inputs import NoQuery, read_json
from gateway.http.timestamps import parse_timestamp

_WEBHOOKS = ADMIN + "/webhooks"
_NAME = {"name": "The webhook's name in the settings."}


class WebhookList(Struct):
    items: list[WebhookStatus]


class Skip(Struct, forbid_unknown_fields=True):
    event_id: Annotated[str, Meta(description="The webhook's `next_event_id`.")]


class Replay(Struct, forbid_unknown_fields=True):
    since: Annotated[Timestamp, Meta(description="An RFC 3339 time, inclusive.")]


@operation("GET", _WEBHOOKS, tag=TAG, action="admin", reply=WebhookList)
async def list_webhooks(call: Call, query: NoQuery) -> None:
    """Show each webhook's backlog

    There is one item for each webhook and connection.
    """
    usable = [each for name in call.gateway.settings.webhooks for each in _permitted(call, name)]
    await reply_json(call.exchange, WebhookList([await status_of(each) for each in usable]))


@operation(
    "POST",
    _WEBHOOKS + "/{name}/skip",
    tag=TAG,
    action="admin",
    body=Skip,
    status=204,
    problems=("not_next", "in_progress"),
    descriptions=_NAME,
)
async def skip_webhook_event(call: Call, query: NoQuery) -> None:
    """Skip the event that blocks a webhook

    The events behind it are delivered at once. The skipped one stays in the feed.
    """
    subscriptions, wanted = _in_path(call), await read_json(call.exchange, Skip)
    skipped = await skip(subscriptions, wanted.event_id)
    call.exchange.notes.update(connection=skipped.connection.name, event_id=wanted.event_id)
    await call.exchange.reply_empty(204)


@operation(
    "POST",
    _WEBHOOKS + "/{name}/replay",
    tag=TAG,
    action="admin",
    body=Replay,
    status=204,
    problems=("in_progress",),
    descriptions=_NAME,
)
async def replay_webhook(call: Call, query: NoQuery) -> None:
    """Deliver a webhook's events again

    Delivery restarts at once from `since`, or from the oldest event that is kept. Earlier events
    that are still pending are delivered too, so a time in the future only triggers an immediate
    retry.
    """
    subscriptions, wanted = _in_path(call), await read_json(call.exchange, Replay)
    call.exchange.notes["since"] = since = parse_timestamp("since", wanted.since)
    await replay(call.gateway.settings, subscriptions, since)
    await call.exchange.reply_empty(204)


def _in_path(call: Call) -> list[Subscription]:
    """Return the subscriptions of the webhook in the path, on connections the caller may use."""
    name = call.exchange.path_part("name")
    if name not in call.gateway.settings.webhooks:
        raise NotFound("No webhook has this name.")
    call.exchange.notes["webhook"] = name
    if usable := _permitted(call, name):
        return usable
    raise Forbidden("This webhook has no connection that the client may use.")


def _permitted(call: Call, name: str) -> list[Subscription]:
    subscriptions = subscriptions_of(call.gateway, name)
    return [each for each in subscriptions if call.caller.may_use(each.connection.name)]
