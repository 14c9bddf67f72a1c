"""Virus scanning through clamd."""

from gateway.metrics import Metrics
from gateway.settings import Settings
from gateway.transfer.content import Chunks


class Scanner:
    def __init__(self, settings: Settings, metrics: Metrics) -> None:
        self.max_size = int(settings.clamd_max_size)

    def screened(self, source: Chunks, size: int | None) -> Chunks:
        """Pass `source` on, and raise at its end unless it is clean. Too large raises at once."""
        raise NotImplementedError
