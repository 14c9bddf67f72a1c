"""Turns a URL and credentials into redis-py's options."""

from dataclasses import dataclass
from typing import Any

from redis.asyncio import ConnectionPool
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from gateway.settings.redis import parse_redis_url
from gateway.store.redis.topology.locators import ClusterLocator, Locator, SentinelLocator

_MAX_DISCOVERY_SECONDS = 2  # for each node that is asked, so one that hangs delays no failover


@dataclass(frozen=True, repr=False)
class Credentials:
    username: str | None = None
    password: str | None = None
    sentinel_password: str | None = None


def configure(
    url: str, timeout: float, ca_file: str | None, credentials: Credentials | None = None
) -> tuple[ConnectionPool, Locator]:
    """A pool whose options each primary's own copies. A bad option raises Type- or ValueError."""
    parsed, credentials = parse_redis_url(url), credentials or Credentials()
    options: dict[str, Any] = {"socket_connect_timeout": timeout, **parse_url(parsed.plain)}
    given = {"username": credentials.username, "password": credentials.password}
    options |= {name: value for name, value in given.items() if value}
    tls = parsed.plain.startswith("rediss:")
    if tls:
        options = {"ssl_ca_certs": ca_file} | options
        options |= {"ssl_cert_reqs": "required", "ssl_check_hostname": True}
    # Whatever the URL asks for: replies are read raw, and nothing is ever sent twice.
    fixed = {"protocol": 2, "retry": Retry(NoBackoff(), 0)}
    options |= fixed | {"decode_responses": False, "socket_timeout": None}
    pool = ConnectionPool(**options)
    pool.make_connection()  # type: ignore[no-untyped-call]

    patience = min(timeout, _MAX_DISCOVERY_SECONDS)
    discovery = {name: value for name, value in options.items() if name.startswith("ssl_")}
    discovery |= fixed | {"ssl": tls, "decode_responses": True}
    discovery |= {"socket_timeout": patience, "socket_connect_timeout": patience}
    if parsed.topology == "sentinel":
        own = {"username": parsed.sentinel_username, "password": credentials.sentinel_password}
        return pool, SentinelLocator(parsed.hosts, parsed.service, discovery | own)
    if parsed.topology == "cluster":
        own = {name: options.get(name) for name in given}
        return pool, ClusterLocator(parsed.hosts, discovery | own)
    return pool, Locator()
