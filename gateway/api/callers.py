"""Who is calling, and what they may do."""

import hashlib
import hmac
from dataclasses import dataclass, replace
from functools import lru_cache
from urllib.parse import urlsplit

from adapters.errors import Forbidden, Unauthenticated
from gateway.access.clients import Client
from gateway.http.exchange import Exchange
from gateway.runtime.connection import Connection
from gateway.settings import ACTIONS, Action, Settings, is_loopback
from gateway.settings.clients import ALL_ACTIONS, listed
from gateway.store.digests import digest


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    connections: tuple[str, ...] | None = None  # None: all
    actions: tuple[Action, ...] = ACTIONS
    key_mark: str = ""  # which of its keys the client used

    def may_use(self, connection: str) -> bool:
        return self.connections is None or connection in self.connections

    def require(self, connection: str, action: Action | None) -> None:
        if not self.may_use(connection):
            raise Forbidden(f"The client {self.name} may not use the connection {connection}.")
        if action is not None:
            self.require_action(action)

    def require_action(self, action: Action) -> None:
        if action not in self.actions:
            raise Forbidden(f"The client {self.name} lacks the action `{action}`.")


# No client can have this name, so a link made without keys dies when keys are introduced.
_LOCAL = Caller("(local)", actions=ALL_ACTIONS)
NOBODY = Caller("(nobody)", (), ())


class Callers:
    def __init__(self, settings: Settings) -> None:
        self.keyless = not settings.clients
        self._hashes = [
            (_hashed(key.encode()), Caller(name, client.connections, client.actions, _mark(key)))
            for name, client in settings.clients.items()
            for key in listed(client.key)
        ]
        self._views: dict[tuple[str | None, str], Connection] = {}

    def identify(self, exchange: Exchange) -> Caller:
        if self.keyless:
            require_local(exchange)
            # A page can make a browser send a GET with no Origin, as with an image.
            if exchange.headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
                raise _foreign("a request that another site started")
            return _LOCAL
        scheme, _, key = exchange.headers.get(b"authorization", b"").partition(b" ")
        if scheme.lower() != b"bearer":
            raise Unauthenticated("Send the header `Authorization: Bearer <key>`.")
        # Hashes, and every one of them, so that timing reveals neither length nor position.
        given, found = _hashed(key.strip()), None
        for expected, caller in self._hashes:
            if hmac.compare_digest(given, expected):
                found = caller
        if found is None:
            raise Unauthenticated("The key is not that of any client in the settings.")
        return found

    def named(self, name: str, key_mark: str | None = None) -> Caller:
        """NOBODY unless there is such a client, and it still has the key that was marked."""
        known = [_LOCAL] if self.keyless else [caller for _, caller in self._hashes]
        fitting = (c for c in known if c.name == name and key_mark in (None, c.key_mark))
        return next(fitting, NOBODY)

    def view(self, client: Client, connection: Connection) -> Connection:
        """Always the same object, since checked list requests are remembered by it."""
        view = self._views.get((client.name, connection.name))
        if view is None:
            view = self._views[client.name, connection.name] = replace(
                connection,
                client=client.name,
                scope=client.scopes.get(connection.name),
                client_transfers=client.transfers,
            )
        return view


def require_local(exchange: Exchange) -> None:
    """Keep web pages out: they reach loopback through DNS rebinding or a cross-origin request."""
    host = _loopback_port(b"http://" + exchange.headers.get(b"host", b""))
    if host is None:
        raise _foreign("a Host other than localhost")
    origin = exchange.headers.get(b"origin")
    if origin is not None and _loopback_port(origin) != host:
        raise _foreign("an Origin other than its own")


@lru_cache(16)
def _loopback_port(origin: bytes) -> int | None:
    try:
        url = urlsplit(origin.decode())
        local = url.scheme == "http" and "@" not in url.netloc and is_loopback(url.hostname or "")
        return (url.port or 80) if local else None
    except ValueError:
        return None


def _foreign(what: str) -> Forbidden:
    return Forbidden(f"Without [clients.NAME] keys in its settings, the gateway refuses {what}.")


def _mark(key: str) -> str:
    return digest("key mark", key)[:12]


def _hashed(key: bytes) -> bytes:
    return hashlib.blake2s(key).digest()
