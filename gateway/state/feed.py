"""A connection's event feed."""

from collections.abc import Sequence
from typing import Literal

from msgspec import Struct

from adapters.ids import Ref
from adapters.model import Attachment
from gateway.metrics import Metrics
from gateway.settings.events import EventSettings
from gateway.store.contract import Store

EventType = Literal["attachment.created", "attachment.updated", "attachment.deleted"]


class Change(Struct, frozen=True):
    type: EventType
    ref: Ref
    attachment: Attachment | None = None  # None for a delete
    previous: Ref | None = None  # where a move changed the id


class Feed:
    def __init__(
        self, store: Store, settings: EventSettings, connection: str, account: str, metrics: Metrics
    ) -> None:
        self._store = store

    async def announce(self, changes: Sequence[Change], client: str | None) -> None:
        """Add the gateway's own writes. Called while their turn is held; never raises."""
        raise NotImplementedError

    async def close(self) -> None:
        pass
