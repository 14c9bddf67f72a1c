"""The clients of the running gateway."""

from collections.abc import Mapping

from adapters.contract import Adapter
from gateway.settings import Settings
from gateway.store.contract import Store


class Clients:
    """Raises SettingsError for a scope that its connection cannot take."""

    def __init__(self, settings: Settings, adapters: Mapping[str, Adapter], store: Store) -> None:
        self._settings = settings
