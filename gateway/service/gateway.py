"""The running service, as the HTTP layer and the commands see it."""

from dataclasses import dataclass

from gateway.metrics import Metrics
from gateway.service.connection import Connection
from gateway.service.sharing import Signer
from gateway.service.spool import Spool
from gateway.settings import Settings
from gateway.store.contract import Store


@dataclass
class Gateway:
    settings: Settings
    connections: dict[str, Connection]
    store: Store
    spool: Spool
    metrics: Metrics
    signer: Signer | None
    draining: bool = False

    @property
    def transfers_in_flight(self) -> int:
        return sum(connection.transfers.active for connection in self.connections.values())
