"""Parses and validates `redis_url` and the Redis credentials."""

import re
from dataclasses import dataclass
from typing import Literal
from urllib.parse import parse_qsl, quote, unquote, urlsplit

Topology = Literal["single", "sentinel", "cluster"]

_SCHEME = re.compile(r"(rediss?)(?:\+(sentinel|cluster))?")
_PATHS = {
    "single": re.compile(r"/?(?P<db>[0-9]*)"),
    "sentinel": re.compile(r"/(?P<service>[^/]+)/?(?P<db>[0-9]*)"),
    "cluster": re.compile(r"/?0?"),
}
_TLS_VERIFICATION_VALUES = {
    "ssl_cert_reqs": ("required",),
    "ssl_check_hostname": ("true", "yes", "1"),
}
_EXPECTED_FORMS = (
    "must look like redis://host:6379/0, redis+sentinel://host:26379,host:26379/name/0 or "
    "redis+cluster://host:6379,host:6379, with rediss for TLS"
)


@dataclass(frozen=True, repr=False)
class RedisUrl:
    topology: Topology
    plain: str  # the URL of the first host, in the form that redis-py accepts
    hosts: tuple[tuple[str, int], ...] = ()
    service: str = ""  # the name under which Sentinel knows the primary
    sentinel_username: str | None = None


def parse_redis_url(url: str) -> RedisUrl:
    """A ValueError's message never quotes the URL, and reads on from the setting's name."""
    try:
        parsed = _parse(url)
    except ValueError:
        # The password may have a `/`, `?` or `#` that is not percent-encoded.
        scheme, _, rest = url.partition("://")
        credentials, _, rest = rest.rpartition("@")
        try:
            parsed = _parse(f"{scheme}://{quote(credentials, safe=':%')}@{rest}")
        except ValueError:
            raise ValueError(_EXPECTED_FORMS) from None
    for name, value in parse_qsl(urlsplit(parsed.plain).query):
        if name in _TLS_VERIFICATION_VALUES and value.lower() not in _TLS_VERIFICATION_VALUES[name]:
            raise ValueError("cannot turn TLS verification off. Set `ca_file` instead")
    return parsed


def check_redis(
    url: str | None, username: str | None, password: str | None, sentinel_password: str | None
) -> None:
    if url is None:
        if username or password or sentinel_password:
            raise ValueError("Redis's user name and passwords need `redis_url`")
        return
    try:
        parsed = parse_redis_url(url)
    except ValueError as error:
        raise ValueError(f"`redis_url` {error}") from None
    parts = urlsplit(parsed.plain)
    options = dict(parse_qsl(parts.query))
    for name, value in (("username", username), ("password", password)):
        in_url = unquote(getattr(parts, name) or "") or options.get(name)
        if value and in_url and value != in_url:
            raise ValueError(f"`redis_{name}` differs from the one in `redis_url`. Keep one")
    if sentinel_password and parsed.topology != "sentinel":
        raise ValueError("`sentinel_password` needs a `redis_url` like redis+sentinel://…")


def _parse(url: str) -> RedisUrl:
    if url.startswith("unix:"):
        return RedisUrl("single", url)
    # `urlsplit` cannot parse a list of hosts.
    shape = re.fullmatch(r"([^:]+)://([^/?#]*@)?([^/?#@]+)([^?#@]*)(?:\?([^#]*))?(?:#[^@]*)?", url)
    if not shape or not (scheme := _SCHEME.fullmatch(shape[1].lower())):
        raise ValueError
    topology: Topology = scheme[2] or "single"  # type: ignore[assignment]
    addresses = shape[3].split(",")
    path = _PATHS[topology].fullmatch(shape[4])
    if not path or (topology == "single" and len(addresses) > 1):
        raise ValueError
    hosts = tuple(_host(each, 26379 if topology == "sentinel" else 6379) for each in addresses)
    options = dict(parse_qsl(shape[5] or ""))
    sentinel_username = options.pop("sentinel_username", None) if topology == "sentinel" else None
    query = "&".join(f"{name}={quote(value, safe='')}" for name, value in options.items())
    credentials = quote(shape[2] or "", safe=":%@")
    named = path.groupdict()
    plain = f"{scheme[1]}://{credentials}{addresses[0]}/{named.get('db', '')}?{query}"
    return RedisUrl(topology, plain, hosts, unquote(named.get("service", "")), sentinel_username)


def _host(address: str, default_port: int) -> tuple[str, int]:
    parts = urlsplit(f"//{address.strip()}")
    if not parts.hostname or parts.port == 0:
        raise ValueError
    return parts.hostname, parts.port or default_port
