"""The running service, as the HTTP layer and the commands see it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING

from gateway.access.clients import Clients
from gateway.access.signing import Signer
from gateway.metrics import Metrics
from gateway.runtime.connection import Connection
from gateway.settings import Settings
from gateway.store.contract import Store
from gateway.supervisor import Supervisor
from gateway.transfer.spool import Spool
from gateway.transfer.tus.directory import UploadDirectory

if TYPE_CHECKING:
    from gateway.access.tokens import Issuer


@dataclass
class Gateway:
    settings: Settings
    connections: dict[str, Connection]
    store: Store
    spool: Spool
    metrics: Metrics
    signer: Signer | None
    supervisor: Supervisor
    draining: bool = False
    clients: Clients = field(init=False)
    issuers: dict[str, "Issuer"] = field(default_factory=dict)
    upload_directory: UploadDirectory | None = None

    def __post_init__(self) -> None:
        adapters = {name: connection.adapter for name, connection in self.connections.items()}
        self.clients = Clients(self.settings, adapters, self.store)

    @property
    def transfers_in_flight(self) -> int:
        return sum(connection.transfers.active for connection in self.connections.values())
