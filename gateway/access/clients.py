"""The scopes, transfer limit and rate limit of each client."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from adapters.contract import Adapter
from gateway.access.revocations import Revocations
from gateway.access.scopes import ParentScope, parse_scope
from gateway.limits.client_rate_limit import ClientRateLimit
from gateway.limits.concurrency import ConcurrencyLimit
from gateway.settings import ClientSettings, Settings
from gateway.store.contract import Store


@dataclass(frozen=True, slots=True)
class Client:
    name: str | None = None  # None for a local caller that has no name
    scopes: Mapping[str, ParentScope] = field(default_factory=dict)  # by connection
    transfers: ConcurrencyLimit | None = None
    rate_limit: ClientRateLimit | None = None


_UNRESTRICTED = Client()


class Clients:
    """The clients of one version of the settings, by name."""

    def __init__(self, store: Store) -> None:
        self.revocations = Revocations(store)
        self._store = store
        self._clients: dict[str, Client] = {}
        self._keyless = True

    def __getitem__(self, name: str) -> Client:
        """An unknown name is unrestricted only while the settings have no clients."""
        return self._clients.get(name, _UNRESTRICTED) if self._keyless else self._clients[name]

    def reconfigured(self, settings: Settings, adapters: Mapping[str, Adapter]) -> "Clients":
        """Return the clients of new settings. Transfers in progress still count against them.

        An invalid scope raises SettingsError before any limit has changed.
        """
        scopes = {
            name: {
                connection: parse_scope(
                    f"clients.{name}.parents.{connection}", adapters[connection], entries
                )
                for connection, entries in client.parents.items()
            }
            for name, client in settings.clients.items()
        }
        new = Clients(self._store)
        new._keyless = not settings.clients
        for name, client in settings.clients.items():
            transfers, rate = self._transfer_limit(name, client), client.rate_limit
            rate_limit = ClientRateLimit(self._store, name, rate) if rate else None
            new._clients[name] = Client(name, scopes[name], transfers, rate_limit)
        if settings.local_client is not None:
            new._clients.setdefault(settings.local_client, Client(settings.local_client))
        return new

    def _transfer_limit(self, name: str, client: ClientSettings) -> ConcurrencyLimit | None:
        if client.max_transfers is None:
            return None
        transfers = self._clients.get(name, _UNRESTRICTED).transfers
        if transfers is None:
            return ConcurrencyLimit(client.max_transfers, f"The client {name}")
        transfers.limit = client.max_transfers
        return transfers
