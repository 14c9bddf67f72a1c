"""How this process reaches the outside: trusted certificates and proxies."""

import ssl
from collections.abc import Mapping
from functools import cached_property
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

from yarl import URL


class Network:
    # aiohttp's own `trust_env` would also send .netrc passwords, and costs a thread hop a call.
    def __init__(self, ca_file: str | None, proxies: Mapping[str, str]) -> None:
        self._ca_file = ca_file
        self._proxies = proxies

    @cached_property
    def tls(self) -> ssl.SSLContext | bool:
        """The system's roots plus the private CA; True is aiohttp's ready-made default."""
        if self._ca_file is None:
            return True
        context = ssl.create_default_context()
        context.load_verify_locations(self._ca_file)
        return context

    def proxy_for(self, url: URL) -> str | None:
        proxy = self._proxies.get(url.scheme)
        if not proxy or proxy_bypass_environment(f"{url.host}:{url.port}", self._proxies):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"
