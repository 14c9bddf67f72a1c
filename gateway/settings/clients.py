"""The `[clients.NAME]` tables and their validation."""

import math
import re
from collections.abc import Collection, Mapping
from typing import Any, Literal, get_args

from msgspec import field

from adapters.settings import SettingsTable, Text

Action = Literal["read", "write", "delete", "admin", "erase"]
ALL_ACTIONS: tuple[Action, ...] = get_args(Action)
# A client has `admin` and `erase` only if it lists them.
DEFAULT_ACTIONS: tuple[Action, ...] = ("read", "write", "delete")

_MIN_RATE_LIMIT = 0.001


class ClientSettings(SettingsTable, kw_only=True):
    key: Text | tuple[Text, ...] | None = None
    issuer: Text | None = None
    subject: Text | tuple[Text, ...] | None = None
    connections: tuple[str, ...] | None = None
    actions: tuple[Action, ...] = DEFAULT_ACTIONS
    parents: dict[str, Any] = field(default_factory=dict)  # each is a list of parents
    max_transfers: int | None = None
    rate_limit: float = 0
    monthly_calls: dict[str, Any] = field(default_factory=dict)  # each is a number of calls

    def __post_init__(self) -> None:
        if self.key == () or self.subject == ():
            raise ValueError(f"`{'key' if self.key == () else 'subject'}` is an empty list")
        if (self.issuer is None) != (self.subject is None):
            raise ValueError("`issuer` and `subject` go together: set both, or neither")
        if not all(re.fullmatch(r"[!-~]+", key) for key in as_tuple(self.key)):
            raise ValueError("`key` may hold only printable ASCII characters, and no spaces")
        if self.max_transfers is not None and self.max_transfers < 1:
            raise ValueError("`max_transfers` must be at least 1")
        if self.rate_limit and not _MIN_RATE_LIMIT <= self.rate_limit < math.inf:
            raise ValueError(f"`rate_limit` must be at least {_MIN_RATE_LIMIT}, or 0 for no limit")
        for connection, calls in self.monthly_calls.items():
            # ${NAME} gives text, and Helm writes every number as a float.
            if not re.fullmatch(r"[1-9][0-9]{0,14}(\.0)?", str(calls)):
                raise ValueError(f"`monthly_calls.{connection}` must be a whole number above 0")
            self.monthly_calls[connection] = int(float(calls))


def as_tuple(keys: str | tuple[str, ...] | None) -> tuple[str, ...]:
    """Normalize a setting that takes one value, or several during a rotation."""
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
    """Check that each client has a key or a subject, and that no two clients share one."""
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
            for value in as_tuple(getattr(client, setting)):
                if (owner := owners.setdefault((issuer, value), name)) != name:
                    raise ValueError(
                        f"clients.{name}.{setting}: the same {setting} as clients.{owner}"
                    )
