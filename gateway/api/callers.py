"""Authenticates callers, and checks which connections and actions they may use."""

import hashlib
import hmac
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import TYPE_CHECKING
from urllib.parse import urlsplit
from weakref import WeakKeyDictionary

from adapters.errors import Forbidden, Unauthenticated
from gateway.access.clients import Client
from gateway.http.exchange import Exchange
from gateway.runtime.connection import Connection
from gateway.runtime.gateway import Gateway
from gateway.settings import Action, ClientSettings, Settings, is_loopback
from gateway.settings.clients import ALL_ACTIONS, DEFAULT_ACTIONS, as_tuple
from gateway.store.digests import digest

if TYPE_CHECKING:
    from gateway.access.tokens import Issuer, VerifiedToken


@dataclass(frozen=True, slots=True)
class Caller:
    name: str
    connections: tuple[str, ...] | None = None  # None allows all
    actions: tuple[Action, ...] = DEFAULT_ACTIONS
    key_fingerprint: str = ""  # which of its keys or subjects the client used
    monthly_calls: Mapping[str, int] = field(default_factory=dict, compare=False)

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


# The caller of a gateway that has no clients. No client can have this name, so its signed URLs stop
# working when clients are added.
_LOCAL = Caller("(local)", actions=ALL_ACTIONS)
NOBODY = Caller("(nobody)", (), ())
_MAX_CACHED_TOKENS = 10_000


class Callers:
    """Identifies a caller by its key, by its token, or as the keyless local client."""

    def __init__(self, settings: Settings, issuers: Mapping[str, "Issuer"] | None = None) -> None:
        self._issuers = issuers or {}
        self._by_key: list[tuple[bytes, Caller]] = []
        self._by_subject: dict[tuple[str, str], Caller] = {}
        for name, client in settings.clients.items():
            caller = _caller(name, client)
            for key in as_tuple(client.key):
                with_key = replace(caller, key_fingerprint=_fingerprint("key mark", key))
                self._by_key.append((_hash(key.encode()), with_key))
            for subject in as_tuple(client.subject):
                issuer_url = settings.issuers[client.issuer].url
                fingerprint = _fingerprint("subject mark", issuer_url, subject)
                with_subject = replace(caller, key_fingerprint=fingerprint)
                self._by_subject[client.issuer, subject] = with_subject
        self.keyless = not self._by_key and not self._by_subject
        self._local = _local_caller(settings)
        self._all = [
            *(caller for _, caller in self._by_key),
            *self._by_subject.values(),
            *([self._local] if self._local else []),
            *([] if settings.clients else [_LOCAL]),  # its URLs survive setting `local_client`
        ]
        self.names = sorted({caller.name for caller in self._all})
        self._tokens: dict[bytes, tuple[VerifiedToken, Caller]] = {}  # by hash, oldest first
        self._views: dict[tuple[str | None, str], Connection] = {}

    async def identify(self, exchange: Exchange) -> Caller:
        authorization = exchange.headers.get(b"authorization", b"")
        # A wrong key is refused, and never falls back to the local client.
        if self._local is not None and (self.keyless or not authorization):
            require_local(exchange)
            # A web page can make a browser send a GET without an Origin, as it does for an image.
            if exchange.headers.get(b"sec-fetch-site") in (b"cross-site", b"same-site"):
                raise _needs_key("a request that another site started")
            return self._local
        scheme, _, credential = authorization.partition(b" ")
        if scheme.lower() != b"bearer":
            raise Unauthenticated("Send the header `Authorization: Bearer <key>`.")
        credential = credential.strip()
        given, found = _hash(credential), None
        if (known := self._tokens.get(given)) and known[0].still_valid:
            return known[1]
        # Every hash is compared, so that timing reveals neither a key's length nor its position.
        for expected, caller in self._by_key:
            if hmac.compare_digest(given, expected):
                found = caller
        if found is not None:
            return found
        if self._issuers:
            return await self._identify_token(exchange, credential, given)
        raise Unauthenticated("The key is not that of any client in the settings.")

    async def _identify_token(self, exchange: Exchange, token: bytes, hashed: bytes) -> Caller:
        from gateway.access.tokens import verify

        self._tokens.pop(hashed, None)
        verified = await verify(token, self._issuers.values())
        caller = self._by_subject.get((verified.issuer.name, verified.subject))
        if caller is None:
            exchange.notes["subject"] = verified.subject
            raise Unauthenticated(
                f"The token is valid, but no client of the issuer {verified.issuer.name} has its "
                "`subject`. The gateway's log line for this request gives the subject."
            )
        if len(self._tokens) >= _MAX_CACHED_TOKENS:
            del self._tokens[next(iter(self._tokens))]
        self._tokens[hashed] = verified, caller
        return caller

    def named(self, name: str, key_fingerprint: str | None = None) -> Caller:
        """Return a client's caller, or NOBODY if the client or the given key has been removed."""
        for caller in self._all:
            if caller.name == name and key_fingerprint in (None, caller.key_fingerprint):
                return caller
        return NOBODY

    def view(self, client: Client, connection: Connection) -> Connection:
        """Return the connection with the client's scope and limit.

        The view is created once and reused, since it memoizes the client's parsed queries.
        """
        view = self._views.get((client.name, connection.name))
        if view is None:
            view = self._views[client.name, connection.name] = replace(
                connection,
                client=client.name,
                scope=client.scopes.get(connection.name),
                client_transfers=client.transfers,
            )
        return view


_callers: WeakKeyDictionary[Gateway, Callers] = WeakKeyDictionary()


def callers_of(gateway: Gateway) -> Callers:
    """Return the gateway's `Callers`, which is built once for each version of the settings."""
    callers = _callers.get(gateway)
    if callers is None:
        callers = _callers[gateway] = Callers(gateway.settings, gateway.issuers)
    return callers


def _caller(name: str, client: ClientSettings) -> Caller:
    return Caller(name, client.connections, client.actions, monthly_calls=client.monthly_calls)


def _local_caller(settings: Settings) -> Caller | None:
    name = settings.local_client
    if name is None:
        return None if settings.clients else _LOCAL
    if client := settings.clients.get(name):
        return _caller(name, client)
    return Caller(name, actions=DEFAULT_ACTIONS if settings.clients else ALL_ACTIONS)


def require_local(exchange: Exchange) -> None:
    """Refuse web pages, which can reach loopback by DNS rebinding or a cross-origin request."""
    host = _loopback_port(b"http://" + exchange.headers.get(b"host", b""))
    if host is None:
        raise _needs_key("a Host other than localhost")
    origin = exchange.headers.get(b"origin")
    if origin is not None and _loopback_port(origin) != host:
        raise _needs_key("an Origin other than its own")


@lru_cache(16)
def _loopback_port(origin: bytes) -> int | None:
    """Return the port of an HTTP origin on loopback, or None for any other origin."""
    try:
        url = urlsplit(origin.decode())
        local = url.scheme == "http" and "@" not in url.netloc and is_loopback(url.hostname or "")
        return (url.port or 80) if local else None
    except ValueError:
        return None


def _needs_key(what: str) -> Forbidden:
    return Forbidden(
        f"Without a key from [clients.NAME] in its settings, the gateway refuses {what}."
    )


def _fingerprint(*credential: str) -> str:
    """Signed URLs hold this value, so its inputs, labels included, must never change."""
    return digest(*credential)[:12]


def _hash(key: bytes) -> bytes:
    return hashlib.blake2s(key).digest()
