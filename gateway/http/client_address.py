"""Finds the client's IP address, using `X-Forwarded-For` as far as `trusted_proxies` allows."""

import re
from functools import cache, lru_cache
from ipaddress import IPv4Address, IPv4Network, IPv6Address, IPv6Network, ip_address, ip_network

from gateway.http.exchange import Exchange
from gateway.http.request_headers import list_header

_WITH_PORT = re.compile(r"\[(.*)\](?::\d+)?|([\d.]+):\d+")
_MAX_ENTRY_LENGTH = 64


def client_address(exchange: Exchange) -> str | None:
    """Return the rightmost address that is not a trusted proxy.

    Each proxy appends its own peer, so the entries to the left of that address may be forged.
    """
    peer = exchange.scope.get("client")
    if not peer:
        return None
    # A listener on [::] sees an IPv4 caller as ::ffff:10.0.0.1.
    address = str(peer[0]).removeprefix("::ffff:")
    proxies = exchange.gateway.settings.trusted_proxies
    if proxies and b"x-forwarded-for" in exchange.headers:
        for entry in reversed(list_header(exchange, b"x-forwarded-for").split(",")):
            trusted = _is_trusted(address, proxies)
            forwarded = _parse_entry(entry.strip()[:_MAX_ENTRY_LENGTH]) if trusted else None
            if forwarded is None:
                break
            address = forwarded
    return address


@lru_cache(1024)
def _is_trusted(address: str, proxies: tuple[str, ...]) -> bool:
    parsed = _parse(address)
    return any(parsed in network for network in _networks(proxies))


@lru_cache(1024)
def _parse_entry(entry: str) -> str | None:
    """Return the address without its port, or None if the entry is not an address."""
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
