"""Turns a URL and credentials into redis-py's options."""

import ssl
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from redis.asyncio import ConnectionPool, SSLConnection
from redis.asyncio.connection import parse_url
from redis.asyncio.retry import Retry
from redis.backoff import NoBackoff

from gateway.settings.redis import parse_redis_url
from gateway.store.redis.topology.cluster import ClusterLocator
from gateway.store.redis.topology.locators import Locator
from gateway.store.redis.topology.sentinel import SentinelLocator
from gateway.supervisor import Supervisor

_MAX_DISCOVERY_SECONDS = 2  # for each node that is asked, so one that hangs delays no failover
_TLS_ROUND_TRIPS = 3  # with that of TCP


@dataclass(frozen=True, repr=False)
class Credentials:
    username: str | None = None
    password: str | None = None
    sentinel_password: str | None = None
    tls_name: str | None = None  # the name in the certificates, where it is not the address


class _TlsConnection(SSLConnection):
    def __init__(self, tls_name: str | None = None, **options: Any) -> None:
        super().__init__(**options)
        self._tls_name = tls_name

    def _connection_arguments(self) -> Mapping[str, Any]:
        return {**super()._connection_arguments(), "server_hostname": self._tls_name or self.host}


def configure(
    url: str,
    timeout: float,
    ca_file: str | None,
    credentials: Credentials | None = None,
    tasks: Supervisor | None = None,
) -> tuple[ConnectionPool, Locator]:
    """A pool whose options each connection copies. A bad option raises Type- or ValueError."""
    parsed, credentials = parse_redis_url(url), credentials or Credentials()
    options: dict[str, Any] = dict(parse_url(parsed.plain))
    given = {"username": credentials.username, "password": credentials.password}
    options |= {name: value for name, value in given.items() if value}
    round_trips = 1
    if parsed.plain.startswith("rediss:"):
        round_trips = _TLS_ROUND_TRIPS
        options = {"ssl_ca_certs": ca_file} | options | {"connection_class": _TlsConnection}
        options |= {"ssl_cert_reqs": "required", "ssl_check_hostname": True}
        options["tls_name"] = credentials.tls_name
        if options["ssl_ca_certs"]:
            # Python 3.13 turns this on, and private authorities often lack what it asks for.
            options["ssl_exclude_verify_flags"] = [ssl.VERIFY_X509_STRICT]
    # Whatever the URL asks for: replies are read raw, and nothing is ever sent twice.
    options |= {"protocol": 2, "retry": Retry(NoBackoff(), 0), "decode_responses": False}
    options |= {"socket_timeout": None, "health_check_interval": 0, "driver_info": None}

    def pool(patience: float, **changes: Any) -> ConnectionPool:
        defaults: dict[str, Any] = {"socket_connect_timeout": patience * round_trips}
        return ConnectionPool(**defaults | options | changes)

    template = pool(timeout)
    template.make_connection()  # type: ignore[no-untyped-call]
    patience = min(timeout, _MAX_DISCOVERY_SECONDS)
    if parsed.topology == "sentinel":
        own = {"username": parsed.sentinel_username, "password": credentials.sentinel_password}
        sentinels = pool(patience, db=0, client_name=None, **own)
        return template, SentinelLocator(
            parsed.hosts, parsed.service, sentinels, patience, tasks or Supervisor()
        )
    if parsed.topology == "cluster":
        return template, ClusterLocator(parsed.hosts, pool(patience), patience)
    return template, Locator()
