"""The clients of the running gateway: where each may go, and how much it may take."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.contract import Adapter
from gateway.access.revocations import Revocations
from gateway.access.scopes import Scope, parse_scope
from gateway.limits.client_rate_limit import RateLimit
from gateway.limits.concurrency import ConcurrencyLimit
from gateway.settings import ClientSettings, Settings
from gateway.store.contract import Store


@dataclass(frozen=True, slots=True)
class Client:
    name: str | None = None  # None for a local caller that has no name
    scopes: Mapping[str, Scope] = field(default_factory=dict)  # by connection
    transfers: ConcurrencyLimit | None = None
    rate_limit: RateLimit | None = None


_UNBOUNDED = Client()


class Clients:
    def __init__(self, store: Store) -> None:
        self.revocations = Revocations(store)
        self._store = store
        self._clients: dict[str, Client] = {}
        self._open = True

    def __getitem__(self, name: str) -> Client:
        return self._clients.get(name, _UNBOUNDED) if self._open else self._clients[name]

    def reconfigured(self, settings: Settings, adapters: Mapping[str, Adapter]) -> "Clients":
        """The clients of these settings. Their transfers under way go on counting.

        A scope that its connection cannot take raises SettingsError, before anything changes.
        """
        scopes = {
            name: {
                connection: parse_scope(
                    f"clients.{name}.parents.{connection}", adapters[connection], entries
                )
                for connection, entries in own.parents.items()
            }
            for name, own in settings.clients.items()
        }
        new = Clients(self._store)
        new._open = not settings.clients
        for name, own in settings.clients.items():
            rate_limit = RateLimit(self._store, name, own.rate_limit) if own.rate_limit else None
            new._clients[name] = Client(name, scopes[name], self._transfers(name, own), rate_limit)
        if settings.local_client is not None:
            new._clients.setdefault(settings.local_client, Client(settings.local_client))
        return new

    def _transfers(self, name: str, own: ClientSettings) -> ConcurrencyLimit | None:
        if own.max_transfers is None:
            return None
        transfers = self._clients.get(name, _UNBOUNDED).transfers
        if transfers is None:
            return ConcurrencyLimit(own.max_transfers, f"The client {name}")
        transfers.limit = own.max_transfers
        return transfers
