"""Turns a URL and credentials into redis-py's connection options and a locator."""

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

_MAX_DISCOVERY_SECONDS = 2  # per node, so that a node that hangs cannot delay a failover
_TLS_ROUND_TRIPS = 3  # including the TCP handshake


@dataclass(frozen=True, repr=False)
class RedisCredentials:
    username: str | None = None
    password: str | None = None
    sentinel_password: str | None = None
    tls_name: str | None = None  # the name in the certificates, if that is not the address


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
    credentials: RedisCredentials | None = None,
    tasks: Supervisor | None = None,
) -> tuple[ConnectionPool, Locator]:
    """Return a pool that serves only as a template of connection options, and the locator.

    A bad option in the URL raises TypeError or ValueError.
    """
    parsed, credentials = parse_redis_url(url), credentials or RedisCredentials()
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
            # Python 3.13 sets this flag, and certificates of private authorities often fail it.
            options["ssl_exclude_verify_flags"] = [ssl.VERIFY_X509_STRICT]
    # These override the URL: replies are read raw, and no command is ever sent twice.
    options |= {"protocol": 2, "retry": Retry(NoBackoff(), 0), "decode_responses": False}
    options |= {"socket_timeout": None, "health_check_interval": 0, "driver_info": None}

    def pool(round_trip_timeout: float, **changes: Any) -> ConnectionPool:
        defaults: dict[str, Any] = {"socket_connect_timeout": round_trip_timeout * round_trips}
        return ConnectionPool(**defaults | options | changes)

    template = pool(timeout)
    # Creating a connection, which does not connect yet, validates the options.
    template.make_connection()  # type: ignore[no-untyped-call]
    discovery_timeout = min(timeout, _MAX_DISCOVERY_SECONDS)
    if parsed.topology == "sentinel":
        own = {"username": parsed.sentinel_username, "password": credentials.sentinel_password}
        sentinels = pool(discovery_timeout, db=0, client_name=None, **own)
        return template, SentinelLocator(
            parsed.hosts, parsed.service, sentinels, discovery_timeout, tasks or Supervisor()
        )
    if parsed.topology == "cluster":
        return template, ClusterLocator(parsed.hosts, pool(discovery_timeout), discovery_timeout)
    return template, Locator()
