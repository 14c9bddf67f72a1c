"""How this process reaches the outside: trusted certificates and proxies."""

import ssl
from collections.abc import Mapping
from functools import cached_property
from typing import Any
from urllib.request import proxy_bypass_environment  # type: ignore[attr-defined]

import aiohttp
from aiohttp.connector import Connection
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
        # Python 3.13 turns this on, and private authorities often lack what it asks for.
        context.verify_flags &= ~ssl.VERIFY_X509_STRICT
        return context

    def proxy_for(self, url: URL) -> str | None:
        proxy = self._proxies.get(url.scheme)
        if not proxy or proxy_bypass_environment(f"{url.host}:{url.port}", self._proxies):
            return None
        return proxy if "://" in proxy else f"http://{proxy}"


class Connector(aiohttp.TCPConnector):
    """At a socket's end, uvloop drops what it has received but not yet decrypted.

    So the socket is not read while any such bytes wait.
    """

    async def connect(self, *args: Any, **kwargs: Any) -> Connection:
        connection = await super().connect(*args, **kwargs)
        if set_limits := getattr(connection.transport, "set_read_buffer_limits", None):
            set_limits(high=1, low=0)
        return connection
