"""Where a request came from, as far as `trusted_proxies` vouch for it."""

import re
from functools import cache, lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from gateway.http.exchange import Exchange
from gateway.http.request_headers import joined

_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([\d.]+):\d+")
_LONGEST_ENTRY = 64


def client_address(exchange: Exchange) -> str | None:
    """Each proxy adds its own caller on the right. All that is further left may be made up."""
    peer = exchange.scope.get("client")
    if not peer:
        return None
    # A listener on [::] sees an IPv4 caller as ::ffff:10.0.0.1.
    address = str(peer[0]).removeprefix("::ffff:")
    proxies = exchange.gateway.settings.trusted_proxies
    if proxies and b"x-forwarded-for" in exchange.headers:
        for entry in reversed(joined(exchange, b"x-forwarded-for").split(",")):
            forwarded = _plain(entry.strip()[:_LONGEST_ENTRY]) if _is_in(address, proxies) else None
            if forwarded is None:
                break
            address = forwarded
    return address


@lru_cache(1024)
def _is_in(address: str, proxies: tuple[str, ...]) -> bool:
    parsed = _parse(address)
    return any(parsed in network for network in _networks(proxies))


@lru_cache(1024)
def _plain(entry: str) -> str | None:
    match = _WITH_PORT.fullmatch(entry)
    try:
        return str(_parse(match[1] or match[2] or "" if match else entry))
    except ValueError:
        return None


def _parse(text: str) -> IPv4Address | IPv6Address:
    address = ip_address(text.partition("%")[0])  # an IPv6 zone can be any text
    return (address.ipv4_mapped or address) if isinstance(address, IPv6Address) else address


@cache
def _networks(proxies: tuple[str, ...]) -> list[IPv4Network | IPv6Network]:
    return [ip_network(proxy, strict=False) for proxy in proxies]
