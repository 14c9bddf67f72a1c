"""The settings of the event feed and of webhooks."""

import base64
import re
from collections.abc import Mapping
from typing import Annotated, Any, Literal, get_args

from msgspec import Meta, field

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
_HEADER_NAME = re.compile(r"[-!#$%&'*+.^_`|~0-9A-Za-z]+")
_RESERVED_HEADER = re.compile(
    r"webhook-(id|timestamp|signature)|content-(type|length|encoding)|transfer-encoding"
    r"|connection|expect|upgrade",
    re.IGNORECASE,
)


class EventSettings(SettingsTable, kw_only=True):
    retention: Annotated[float, Meta(gt=0, le=365 * 86400)] = 7 * 86400
    max_size: ByteSize = ByteSize(16 << 20)


class WebhookSettings(SettingsTable, kw_only=True):
    url: Text
    secret: Text | tuple[Text, ...]
    connections: tuple[str, ...] | None = None
    types: tuple[str, ...] = EVENT_TYPES
    parents: dict[str, Any] = field(default_factory=dict)  # each is a list of parents
    headers: dict[str, Any] = field(default_factory=dict)  # each is a string, and may be secret
    timeout: PositiveSeconds = 15

    def __post_init__(self) -> None:
        check_url("url", self.url)
        if not self.signing_keys():
            raise ValueError("`secret` is an empty list")
        if self.connections == ():
            raise ValueError("`connections` is an empty list. Leave it out for all of them")
        if not self.types or not set(self.types) <= set(EVENT_TYPES):
            raise ValueError(f"`types` takes one or more of {', '.join(EVENT_TYPES)}")
        for name, value in self.headers.items():
            _check_header(name, value)

    def signing_keys(self) -> list[bytes]:
        if isinstance(self.secret, str):
            return [_signing_key(self.secret, "secret")]
        return [_signing_key(each, f"secret[{n}]") for n, each in enumerate(self.secret)]


def _check_header(name: str, value: object) -> None:
    # The error does not quote the name, which may be a whole header line with its secret.
    if not _HEADER_NAME.fullmatch(name):
        raise ValueError('`headers` has a bad name. Write each as Authorization = "Bearer ..."')
    if _RESERVED_HEADER.fullmatch(name):
        raise ValueError(f"`headers.{name}` cannot be set, since the gateway controls it")
    if not isinstance(value, str) or not re.fullmatch(r"[ -~]*", value):
        raise ValueError(f"`headers.{name}` must be one line of printable ASCII, in quotes")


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
        for connection, parents in webhook.parents.items():
            setting = f"webhooks.{name}.parents"
            if connection not in (webhook.connections or connections):
                raise ValueError(f"{setting}: `{connection}` is no connection of this webhook")
            if not isinstance(parents, list) or not all(isinstance(p, str) for p in parents):
                raise ValueError(f"{setting}.{connection}: must be a list of parents")
    for name, connection_settings in connections.items():
        if connection_settings.watch and events is None:
            raise ValueError(
                f"connections.{name}.watch: a watch writes to the feed, so add an [events] table"
            )
