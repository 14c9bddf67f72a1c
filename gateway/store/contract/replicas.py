"""The registry of the gateway's replicas that share a store."""

from typing import Protocol


class Replicas(Protocol):
    @property
    def id(self) -> str:
        """This replica's id, which is new at every start."""

    @property
    def alive(self) -> frozenset[str]:
        """The ids that the last heartbeat found, except for replicas of releases 0.1 and 0.2."""

    def publish(self, info: bytes) -> None:
        """Set what the other replicas see of this one. Only replicas that publish are listed."""

    async def published(self) -> dict[str, bytes | None]:
        """Return what each live replica has published, by id, or None for an earlier release."""

    async def before_write(self, connection: str) -> None:
        """Make sure that every replica would notice if this one died in a write. Never raises."""

    def request_recheck(self) -> None:
        """Ask all replicas, including this one, to verify the state that they keep in the store."""

    async def wait_for_recheck(self, timeout: float) -> None:
        """Wait until a recheck is requested, or for `timeout` seconds. This replaces polling.

        For several seconds after a request, the call returns once a second. The store itself
        requests a recheck after an outage, a failover or a flush, when a replica goes missing, and
        for as long as it is degraded or shared with an earlier release.
        """
