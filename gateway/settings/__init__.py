"""The top-level settings and their validation."""

import ipaddress
import os
import re
import tempfile
from pathlib import Path
from typing import Any, Self

from msgspec import field

from adapters.settings import (
    ByteSize,
    PositiveSeconds,
    Seconds,
    SettingsTable,
    Text,
    check_url,
)
from gateway.settings.clamd import parse_clamd
from gateway.settings.clients import DEFAULT_ACTIONS as ACTIONS  # its name in release 0.1
from gateway.settings.clients import Action, ClientSettings
from gateway.settings.events import EventSettings
from gateway.settings.redis import check_redis

__all__ = [
    "ACTIONS",
    "NAME_PATTERN",
    "Action",
    "Address",
    "CacheSettings",
    "ClientSettings",
    "Settings",
    "is_loopback",
]

NAME_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
NAME_RULE = (
    "a name is up to 64 ASCII letters, digits, dots, dashes and underscores, and starts with a "
    "letter or digit"
)
_MAX_PORT = 65535


class Address:
    """A host and port. As a dataclass it would be decoded by msgspec, and not by `parse`."""

    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self.port = port

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Address) and (self.host, self.port) == (other.host, other.port)

    def __hash__(self) -> int:
        return hash((self.host, self.port))

    @classmethod
    def parse(cls, value: object) -> Self:
        match = re.fullmatch(r"(?:\[([0-9a-fA-F:.]+)\]|([\w.-]+)):([0-9]{1,5})", str(value).strip())
        if not match or int(match[3]) > _MAX_PORT:
            raise ValueError('Expected a host and port, such as "127.0.0.1:8080"')
        return cls(match[1] or match[2], int(match[3]))

    def __str__(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def is_loopback(host: str) -> bool:
    try:
        return ipaddress.ip_address(host).is_loopback
    except ValueError:
        return host.lower() == "localhost"


def _default_state_dir() -> str:
    home = os.environ.get("XDG_STATE_HOME") or Path(os.environ.get("HOME", "/"), ".local/state")
    return str(Path(home, "attachment-gateway"))


def _default_spool_dir() -> str:
    try:
        return tempfile.gettempdir()
    except FileNotFoundError:  # on a read-only filesystem, start anyway and let uploads fail
        return "/tmp"


class CacheSettings(SettingsTable, kw_only=True):
    ttl: Seconds = 60
    stale_if_error: Seconds = 600
    max_size: ByteSize = ByteSize(16 << 20)


class Settings(SettingsTable, kw_only=True):
    """The whole settings file.

    The named tables are typed `Any` and converted by `parse_settings`, since msgspec's errors would
    not say which name is at fault.
    """

    connections: dict[str, Any]  # each is the ConnectionSettings of its vendor
    clients: dict[str, Any] = field(default_factory=dict)  # each is a ClientSettings
    issuers: dict[str, Any] = field(default_factory=dict)  # each is an IssuerSettings
    local_client: str | None = None
    webhooks: dict[str, Any] = field(default_factory=dict)  # each is a WebhookSettings
    events: EventSettings | None = None
    cache: CacheSettings = field(default_factory=CacheSettings)
    listen: Address = Address("127.0.0.1", 8080)
    ops_listen: Address | None = None
    redis_url: Text | None = None
    redis_username: Text | None = None
    redis_password: Text | None = None
    sentinel_password: Text | None = None
    redis_tls_name: Text | None = None
    redis_timeout: PositiveSeconds = 0.5
    state_dir: Text = field(default_factory=_default_state_dir)
    spool_dir: Text = field(default_factory=_default_spool_dir)
    max_upload_size: ByteSize = ByteSize(5 << 30)
    max_spool_size: ByteSize = ByteSize(10 << 30)
    max_transfers: int = 256
    rate_limit_wait: Seconds = 3
    client_timeout: PositiveSeconds = 60
    shutdown_grace: Seconds = 25
    reload_interval: PositiveSeconds | None = None
    signing_key: Text | tuple[Text, ...] | None = None
    public_url: str | None = None
    trusted_proxies: tuple[str, ...] = ()
    ca_file: Text | None = None
    upload_dir: Text | None = None
    max_upload_dir_size: ByteSize = ByteSize(20 << 30)
    clamd: Text | None = None
    clamd_timeout: PositiveSeconds = 30
    clamd_max_size: ByteSize | None = None

    def __post_init__(self) -> None:
        if not self.connections:
            raise ValueError("`connections` needs at least one [connections.NAME] table")
        if self.max_transfers < 1:
            raise ValueError("`max_transfers` must be at least 1")
        if self.ops_listen and self.ops_listen.port == self.listen.port != 0:
            raise ValueError("`ops_listen` needs another port than `listen`")
        if self.local_client is not None:
            self._check_local_client(self.local_client)
        if not self.clients and not is_loopback(self.listen.host):
            raise ValueError(
                f"`listen` is {self.listen}, but without [clients.NAME] keys the gateway serves "
                "only on loopback. Add a client, or listen on 127.0.0.1"
            )
        if self.public_url is not None:
            check_url("public_url", self.public_url)
        if self.clamd is not None:
            parse_clamd(self.clamd)
        check_redis(
            self.redis_url, self.redis_username, self.redis_password, self.sentinel_password
        )
        if self.signing_key == ():
            raise ValueError("`signing_key` is an empty list. Leave it out to turn signed URLs off")
        self._check_trusted_proxies()

    def _check_trusted_proxies(self) -> None:
        for proxy in self.trusted_proxies:
            try:
                ipaddress.ip_network(proxy, strict=False)
            except ValueError:
                raise ValueError(
                    f"`trusted_proxies` has `{proxy}`, not an address or a network like 10.0.0.0/8"
                ) from None

    def _check_local_client(self, name: str) -> None:
        if not NAME_PATTERN.fullmatch(name):
            raise ValueError(f"`local_client` is a client's name: {NAME_RULE}")
        if not is_loopback(self.listen.host):
            raise ValueError(
                f"`listen` is {self.listen}, but `local_client` needs no key, so the gateway may "
                "serve only on loopback. Listen on 127.0.0.1"
            )
