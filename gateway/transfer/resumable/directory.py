"""The directory that the replicas share."""

from gateway.metrics import Metrics
from gateway.settings import Settings


class UploadDirectory:
    def __init__(self, settings: Settings, metrics: Metrics, *, sweeping: bool) -> None:
        self._settings = settings

    async def close(self) -> None:
        pass
