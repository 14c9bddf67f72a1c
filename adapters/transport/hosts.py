"""Decides which URLs from a vendor may be followed."""

import ipaddress
from collections.abc import Iterable
from urllib.parse import quote, urljoin

from yarl import URL

from adapters.errors import VendorMisbehaved

_URL_PUNCTUATION = "!#$%&'()*+,/:;=?@[]|"


class HostPolicy:
    def __init__(self, hosts: Iterable[str]) -> None:
        self._hosts = frozenset(host.lower().strip("*.[]") for host in hosts)
        self._domains = tuple(f".{host}" for host in self._hosts if not _is_address(host))

    def resolve(self, text: str, base: URL) -> URL:
        """Parse a URL that the vendor gave in its reply to `base`, or refuse it."""
        try:
            # Existing escapes stay as they are, since signatures cover them.
            escaped = quote(text.strip(), _URL_PUNCTUATION, errors="surrogateescape")
            url = URL(urljoin(str(base), escaped), encoded=True)
            host = (url.raw_host or "").lower().rstrip(".")
            usable = url.scheme in ("http", "https") and host and url.port
        except ValueError:
            usable = False
        if not usable or "@" in url.raw_authority:
            raise VendorMisbehaved("The vendor pointed to something that is not a plain HTTP URL.")
        if host not in self._hosts and not host.endswith(self._domains):
            raise VendorMisbehaved(
                f"The vendor pointed to the host {host}, which is not trusted. If it should be, "
                "add it to the connection's `allowed_hosts`."
            )
        return url

    def resolve_api(self, text: str, base: URL) -> URL:
        """Like `resolve`, but also refuse a downgrade from TLS, since the URL gets credentials."""
        url = self.resolve(text, base)
        if base.scheme == "https" and url.scheme != "https":
            raise VendorMisbehaved(f"The vendor asked for credentials without TLS at {url.host}.")
        return url


def same_origin(one: URL, other: URL) -> bool:
    return (one.scheme, one.raw_host, one.port) == (other.scheme, other.raw_host, other.port)


def _is_address(host: str) -> bool:
    try:
        ipaddress.ip_address(host)
    except ValueError:
        return False
    return True
