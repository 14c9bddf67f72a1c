"""The clients of the running gateway: where each may go, and how much it may take."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from adapters.contract import Adapter
from adapters.errors import GatewayError, InvalidRequest
from gateway.access.revocations import Revocations
from gateway.access.scopes import Scope
from gateway.limits.client_rate_limit import RateLimit
from gateway.limits.concurrency import ConcurrencyLimit
from gateway.settings import ClientSettings, Settings
from gateway.settings.file import SettingsError
from gateway.store.contract import Store


@dataclass(frozen=True, slots=True)
class Client:
    name: str | None = None  # None for a local caller that has no name
    scopes: Mapping[str, Scope] = field(default_factory=dict)  # by connection
    transfers: ConcurrencyLimit | None = None
    rate_limit: RateLimit | None = None


_UNBOUNDED = Client()


class Clients:
    """Raises SettingsError for a scope that its connection cannot take."""

    def __init__(self, settings: Settings, adapters: Mapping[str, Adapter], store: Store) -> None:
        self.revocations = Revocations(store)
        self._clients = {
            name: _client(name, own, adapters, store) for name, own in settings.clients.items()
        }
        if settings.local_client is not None:
            self._clients.setdefault(settings.local_client, Client(settings.local_client))
        self._open = not settings.clients

    def __getitem__(self, name: str) -> Client:
        return self._clients.get(name, _UNBOUNDED) if self._open else self._clients[name]


def _client(
    name: str, own: ClientSettings, adapters: Mapping[str, Adapter], store: Store
) -> Client:
    return Client(
        name,
        {
            connection: _scope(
                f"clients.{name}.parents.{connection}", adapters[connection], entries
            )
            for connection, entries in own.parents.items()
        },
        ConcurrencyLimit(own.max_transfers, f"The client {name}") if own.max_transfers else None,
        RateLimit(store, name, own.rate_limit) if own.rate_limit else None,
    )


def _scope(setting: str, adapter: Adapter, entries: Sequence[str]) -> Scope:
    for entry in entries:
        try:
            # It would pass as a folder's name, and confine the client to what nobody meant.
            if "*" in entry and adapter.capabilities.folders:
                raise InvalidRequest("A folder takes in all below it, and needs no `*`.")
            Scope.parse(adapter, [entry])
        except GatewayError as error:
            raise SettingsError(f"{setting}: `{entry}` is not valid. {error.detail}") from None
    return Scope.parse(adapter, entries)
