"""The registry of the gateway's replicas that share a store."""

from typing import Protocol


class Replicas(Protocol):
    @property
    def id(self) -> str:
        """This replica's, which is new at every start."""

    @property
    def alive(self) -> frozenset[str]:
        """The ids that the last heartbeat found, without those of earlier releases."""

    def publish(self, info: bytes) -> None:
        """Describe this replica to the others. One that never does is not listed."""

    async def list(self) -> dict[str, bytes | None]:
        """What each live replica has published, by id. Earlier releases show as None."""

    async def before_write(self, connection: str) -> None:
        """Make sure that every replica would notice this one's death. Never raises."""

    def alert(self) -> None:
        """Tell all replicas, this one too, to check what they otherwise take as unchanged."""

    async def wait_for_alert(self, patience: float) -> None:
        """Wait in place of polling. For some seconds after an alert, this returns each second.

        The store raises alerts itself after an outage, a failover or a flush, when a replica goes
        missing, and for as long as it is degraded or shared with an earlier release.
        """
