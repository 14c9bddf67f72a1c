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
    key: Text | tuple[Text, ...] | None = None
    issuer: Text | None = None
    subject: Text | tuple[Text, ...] | None = None
    connections: tuple[str, ...] | None = None
    actions: tuple[Action, ...] = ACTIONS
    parents: dict[str, Any] = field(default_factory=dict)  # each is a list of parents
    max_transfers: int | None = None
    rate_limit: float = 0
    monthly_calls: dict[str, Any] = field(default_factory=dict)  # each is a number of calls

    def __post_init__(self) -> None:
        if self.key == () or self.subject == ():
            raise ValueError(f"`{'key' if self.key == () else 'subject'}` is an empty list")
        if (self.issuer is None) != (self.subject is None):
            raise ValueError("`issuer` and `subject` go together: set both, or neither")
        if not all(re.fullmatch(r"[!-~]+", key) for key in listed(self.key)):
            raise ValueError("`key` may hold only printable ASCII characters, and no spaces")
        if self.max_transfers is not None and self.max_transfers < 1:
            raise ValueError("`max_transfers` must be at least 1")
        if self.rate_limit and not _SLOWEST_RATE <= self.rate_limit < math.inf:
            raise ValueError(f"`rate_limit` must be at least {_SLOWEST_RATE}, or 0 for no limit")
        for connection, calls in self.monthly_calls.items():
            # ${NAME} gives text, and Helm writes every number as a float.
            if not re.fullmatch(r"[1-9][0-9]{0,14}(\.0)?", str(calls)):
                raise ValueError(f"`monthly_calls.{connection}` must be a whole number above 0")
            self.monthly_calls[connection] = int(float(calls))


def listed(keys: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """A setting that is one key or subject, or several while they rotate."""
    return (keys,) if isinstance(keys, str) else keys or ()


def check_clients(clients: Mapping[str, ClientSettings], connections: Collection[str]) -> None:
    for name, client in clients.items():
        for setting in ("connections", "parents", "monthly_calls"):
            for connection in getattr(client, setting) or ():
                if connection not in connections:
                    raise ValueError(f"clients.{name}.{setting}: no connection is `{connection}`")
        for connection, parents in client.parents.items():
            if not isinstance(parents, list) or not all(isinstance(p, str) for p in parents):
                raise ValueError(f"clients.{name}.parents.{connection}: must be a list of parents")


def check_credentials(
    clients: Mapping[str, ClientSettings], issuers: Collection[str], local_client: str | None
) -> None:
    """Each client has a way to identify itself, and no two have the same."""
    owners: dict[tuple[str | None, str], str] = {}
    for name, client in clients.items():
        if client.key is None and client.subject is None and name != local_client:
            raise ValueError(
                f"clients.{name}: missing the setting `key`. A client needs a key, or an `issuer` "
                "and a `subject`, unless it is the `local_client`"
            )
        if client.issuer is not None and client.issuer not in issuers:
            raise ValueError(f"clients.{name}.issuer: no issuer is `{client.issuer}`")
        for setting, issuer in (("key", None), ("subject", client.issuer)):
            for value in listed(getattr(client, setting)):
                if (owner := owners.setdefault((issuer, value), name)) != name:
                    raise ValueError(
                        f"clients.{name}.{setting}: the same {setting} as clients.{owner}"
                    )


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
