"""The settings that say who may call."""

import ipaddress
import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

from msgspec import field

from adapters.settings import SettingsTable, Text

Action = Literal["read", "write", "delete", "admin", "erase"]
ALL_ACTIONS: tuple[Action, ...] = get_args(Action)
# The default. A client has `admin` and `erase` only if it lists them.
ACTIONS: tuple[Action, ...] = ("read", "write", "delete")

_SLOWEST_RATE = 0.001


class ClientSettings(SettingsTable, kw_only=True):
    key: Text | tuple[Text, ...]
    connections: tuple[str, ...] | None = None
    actions: tuple[Action, ...] = ACTIONS
    parents: dict[str, Any] = field(default_factory=dict)  # each is a list of parents
    max_transfers: int | None = None
    rate_limit: float = 0

    def __post_init__(self) -> None:
        if not self.key:
            raise ValueError("`key` is an empty list")
        if not all(re.fullmatch(r"[!-~]+", key) for key in listed(self.key)):
            raise ValueError("`key` may hold only printable ASCII characters, and no spaces")
        if self.max_transfers is not None and self.max_transfers < 1:
            raise ValueError("`max_transfers` must be at least 1")
        if self.rate_limit and not _SLOWEST_RATE <= self.rate_limit < math.inf:
            raise ValueError(f"`rate_limit` must be at least {_SLOWEST_RATE}, or 0 for no limit")


def listed(keys: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """A setting that is one key, or several while they rotate."""
    return (keys,) if isinstance(keys, str) else keys or ()


def check_clients(clients: Mapping[str, ClientSettings], connections: Collection[str]) -> None:
    owners: dict[str, str] = {}
    for name, client in clients.items():
        for setting in ("connections", "parents"):
            for connection in getattr(client, setting) or ():
                if connection not in connections:
                    raise ValueError(f"clients.{name}.{setting}: no connection is `{connection}`")
        for connection, parents in client.parents.items():
            if not isinstance(parents, list) or not all(isinstance(p, str) for p in parents):
                raise ValueError(f"clients.{name}.parents.{connection}: must be a list of parents")
        for key in listed(client.key):
            if (owner := owners.setdefault(key, name)) != name:
                raise ValueError(f"clients.{name}.key: the same key as clients.{owner}")


def check_access(signing_key: str | tuple[str, ...] | None, proxies: tuple[str, ...]) -> None:
    if signing_key == ():
        raise ValueError("`signing_key` is an empty list. Leave it out to turn signed URLs off")
    for proxy in proxies:
        try:
            ipaddress.ip_network(proxy, strict=False)
        except ValueError:
            raise ValueError(
                f"`trusted_proxies` has `{proxy}`, not an address or a network like 10.0.0.0/8"
            ) from None
