"""The trusted certificates, proxies and connector for outgoing requests."""

import ssl
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

import aiohttp
from aiohttp.connector import Connection
from yarl import URL


class Network:
    # aiohttp's `trust_env` is not used: it sends .netrc passwords, and uses a thread for each call.
    def __init__(self, ca_file: str | None, proxies: Mapping[str, str]) -> None:
        self._ca_file = ca_file
        self._proxies = proxies

    @cached_property
    def tls(self) -> ssl.SSLContext | bool:
        """The system's roots plus the private CA. True selects aiohttp's default context."""
        if self._ca_file is None:
            return True
        context = ssl.create_default_context()
        context.load_verify_locations(self._ca_file)
        # Python 3.13 turns this on, and private authorities often lack what it asks for.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context

    def proxy_for(self, url: URL) -> str | None:
        proxy = self._proxies.get(url.scheme)
        if not proxy or proxy_bypass_environment(f"{url.host}:{url.port}", self._proxies):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"


class Connector(aiohttp.TCPConnector):
    """Stops reading a TLS socket while bytes wait to be decrypted.

    Otherwise uvloop would drop those bytes when it reads the end of the stream.
    """

    async def connect(self, *args: Any, **kwargs: Any) -> Connection:
        connection = await super().connect(*args, **kwargs)
        if set_limits := getattr(connection.transport, "set_read_buffer_limits", None):
            set_limits(high=1, low=0)
        return connection
