"""The settings that say who may call."""

import re
from collections.abc import Collection, Mapping
from typing import Literal, get_args

from adapters.settings import SettingsTable, Text

Action = Literal["read", "write", "delete"]
ACTIONS: tuple[Action, ...] = get_args(Action)


class ClientSettings(SettingsTable, kw_only=True):
    key: Text
    connections: tuple[str, ...] | None = None
    actions: tuple[Action, ...] = ACTIONS

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[!-~]+", self.key):
            raise ValueError("`key` may hold only printable ASCII characters, and no spaces")


def check_clients(clients: Mapping[str, ClientSettings], connections: Collection[str]) -> None:
    owners: dict[str, str] = {}
    for name, client in clients.items():
        for connection in client.connections or ():
            if connection not in connections:
                raise ValueError(f"clients.{name}.connections: no connection is `{connection}`")
        if (owner := owners.setdefault(client.key, name)) != name:
            raise ValueError(f"clients.{name}.key: the same key as clients.{owner}")


def check_access(signing_key: str | tuple[str, ...] | None, proxies: tuple[str, ...]) -> None:
    if signing_key == ():
        raise ValueError("`signing_key` is an empty list. Leave it out to turn signed URLs off")
