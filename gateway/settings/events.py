"""The settings of the event feed and of webhooks."""

import base64
from collections.abc import Mapping
from typing import Annotated, Literal, get_args

from msgspec import Meta

from adapters.settings import (
    ByteSize,
    ConnectionSettings,
    PositiveSeconds,
    SettingsTable,
    Text,
    check_url,
)

EventType = Literal["attachment.created", "attachment.updated", "attachment.deleted"]
EVENT_TYPES: tuple[EventType, ...] = get_args(EventType)

_SECRET_PREFIX = "whsec_"
_MIN_KEY_BYTES = 16


class EventSettings(SettingsTable, kw_only=True):
    retention: Annotated[float, Meta(gt=0, le=365 * 86400)] = 7 * 86400
    max_size: ByteSize = ByteSize(16 << 20)


class WebhookSettings(SettingsTable, kw_only=True):
    url: Text
    secret: Text | tuple[Text, ...]
    connections: tuple[str, ...] | None = None
    types: tuple[str, ...] = EVENT_TYPES
    timeout: PositiveSeconds = 15

    def __post_init__(self) -> None:
        check_url("url", self.url)
        if not self.signing_keys():
            raise ValueError("`secret` is an empty list")
        if self.connections == ():
            raise ValueError("`connections` is an empty list. Leave it out for all of them")
        if not self.types or not set(self.types) <= set(EVENT_TYPES):
            raise ValueError(f"`types` takes one or more of {', '.join(EVENT_TYPES)}")

    def signing_keys(self) -> list[bytes]:
        if isinstance(self.secret, str):
            return [_signing_key(self.secret, "secret")]
        return [_signing_key(each, f"secret[{n}]") for n, each in enumerate(self.secret)]


def _signing_key(secret: str, setting: str) -> bytes:
    text = secret.removeprefix(_SECRET_PREFIX).rstrip("=")
    try:
        key = base64.b64decode(text + "=" * (-len(text) % 4), validate=True)
    except ValueError:
        key = b""
    if not secret.startswith(_SECRET_PREFIX) or len(key) < _MIN_KEY_BYTES:
        raise ValueError(
            f"`{setting}` must be {_SECRET_PREFIX} and then at least {_MIN_KEY_BYTES} bytes in "
            f"base64. Make one with: echo {_SECRET_PREFIX}$(openssl rand -base64 32)"
        )
    return key


def check_events(
    events: EventSettings | None,
    webhooks: Mapping[str, WebhookSettings],
    connections: Mapping[str, ConnectionSettings],
) -> None:
    for name, webhook in webhooks.items():
        if events is None:
            raise ValueError(f"webhooks.{name}: a webhook reads the feed, so add an [events] table")
        for connection in webhook.connections or ():
            if connection not in connections:
                raise ValueError(f"webhooks.{name}.connections: no connection is `{connection}`")
    for name, own in connections.items():
        if own.watch and events is None:
            raise ValueError(
                f"connections.{name}.watch: a watch writes to the feed, so add an [events] table"
            )
