"""The running service, as the HTTP layer and the commands see it."""

import asyncio
from dataclasses import dataclass, field
from datetime import UTC, datetime
from typing import TYPE_CHECKING
from weakref import WeakValueDictionary

from adapters.model import Timestamp, timestamp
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


def _now() -> Timestamp:
    return timestamp(datetime.now(UTC))


@dataclass(eq=False)
class Replica:
    """The state of this process that outlasts every reload."""

    current: "Gateway" = field(init=False)  # serves new requests
    draining: bool = False
    started_at: Timestamp = field(default_factory=_now)
    warnings: dict[str, str] = field(default_factory=dict)  # of the last reload, by code
    changed: asyncio.Event = field(default_factory=asyncio.Event)  # set it to publish the status
    # Limits the concurrent uploads to each upload URL.
    url_senders: WeakValueDictionary[str, asyncio.Semaphore] = field(
        default_factory=WeakValueDictionary
    )


@dataclass(eq=False)
class Gateway:
    """The service under one version of the settings.

    A reload makes a new one, and a request keeps the one that it began with.
    """

    settings: Settings
    connections: dict[str, Connection]
    store: Store
    spool: Spool
    metrics: Metrics
    signer: Signer | None
    supervisor: Supervisor
    clients: Clients
    replica: Replica = field(default_factory=Replica)
    issuers: dict[str, "Issuer"] = field(default_factory=dict)
    upload_directory: UploadDirectory | None = None
    loaded_at: Timestamp = field(init=False, default_factory=_now)
    requests: int = field(init=False, default=0)  # in flight

    @property
    def draining(self) -> bool:
        return self.replica.draining

    @draining.setter
    def draining(self, value: bool) -> None:
        self.replica.draining = value

    @property
    def transfers_in_flight(self) -> int:
        connections = self.replica.current.connections.values()
        return sum(connection.transfers.active for connection in connections)
