"""The settings file's tables."""

import ipaddress
import os
import re
import tempfile
from pathlib import Path
from typing import Any, Literal, Self, get_args
from urllib.parse import urlsplit

from msgspec import field

from adapters.settings import (
    ByteSize,
    PositiveSeconds,
    Seconds,
    SettingsTable,
    Text,
    check_url,
)

Action = Literal["read", "write", "delete"]
ACTIONS: tuple[Action, ...] = get_args(Action)
NAME_PATTERN = re.compile(r"[A-Za-z0-9][A-Za-z0-9._-]{0,63}")
_MAX_PORT = 65535


class Address:
    def __init__(self, host: str, port: int) -> None:
        self.host = host
        self.port = port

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
    except FileNotFoundError:  # a read-only filesystem; uploads will say what is missing
        return "/tmp"


class CacheSettings(SettingsTable, kw_only=True):
    ttl: Seconds = 60
    stale_if_error: Seconds = 600
    max_size: ByteSize = ByteSize(16 << 20)


class ClientSettings(SettingsTable, kw_only=True):
    key: Text
    connections: tuple[str, ...] | None = None
    actions: tuple[Action, ...] = ACTIONS

    def __post_init__(self) -> None:
        if not re.fullmatch(r"[!-~]+", self.key):
            raise ValueError("`key` may hold only printable ASCII characters, and no spaces")


class Settings(SettingsTable, kw_only=True):
    connections: dict[str, Any]  # each is the ConnectionSettings of its vendor
    clients: dict[str, Any] = field(default_factory=dict)  # each is a ClientSettings
    cache: CacheSettings = field(default_factory=CacheSettings)
    listen: Address = Address("127.0.0.1", 8080)
    ops_listen: Address | None = None
    redis_url: Text | None = None
    redis_timeout: PositiveSeconds = 0.5
    state_dir: Text = field(default_factory=_default_state_dir)
    spool_dir: Text = field(default_factory=_default_spool_dir)
    max_upload_size: ByteSize = ByteSize(5 << 30)
    max_spool_size: ByteSize = ByteSize(10 << 30)
    max_transfers: int = 256
    rate_limit_wait: Seconds = 3
    client_timeout: PositiveSeconds = 60
    shutdown_grace: Seconds = 25
    signing_key: Text | None = None
    public_url: str | None = None
    ca_file: Text | None = None

    def __post_init__(self) -> None:
        if not self.connections:
            raise ValueError("`connections` needs at least one [connections.NAME] table")
        if self.max_transfers < 1:
            raise ValueError("`max_transfers` must be at least 1")
        if self.ops_listen and self.ops_listen.port == self.listen.port != 0:
            raise ValueError("`ops_listen` needs another port than `listen`")
        if not self.clients and not is_loopback(self.listen.host):
            raise ValueError(
                f"`listen` is {self.listen}, but without [clients.NAME] keys the gateway serves "
                "only on loopback. Add a client, or listen on 127.0.0.1"
            )
        if self.public_url is not None:
            check_url("public_url", self.public_url)
        if self.redis_url is not None:
            _check_redis_url(self.redis_url)


def _check_redis_url(url: str) -> None:
    try:
        parts = urlsplit(url)
        over_tcp = parts.scheme in ("redis", "rediss") and parts.hostname and parts.port != 0
        valid = (over_tcp and re.fullmatch(r"/?[0-9]*", parts.path)) or parts.scheme == "unix"
    except ValueError:
        valid = False
    if not valid:
        raise ValueError("`redis_url` must look like redis://host:6379/0 or rediss://host:6379/0")
    if re.search(r"ssl_(cert_reqs|check_hostname)", parts.query):
        raise ValueError("`redis_url` cannot turn TLS verification off. Set `ca_file` instead")
