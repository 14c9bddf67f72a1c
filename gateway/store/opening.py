"""Chooses the store that the settings ask for."""

from collections.abc import Sequence
from pathlib import Path

from gateway.settings import Settings
from gateway.settings.file import SettingsError
from gateway.store.contract import Store
from gateway.store.local.store import MemoryStore
from gateway.store.redis.store import RedisStore
from gateway.store.redis.topology.clients import Credentials


def open_store(settings: Settings, reset_keys: Sequence[str]) -> Store:
    if settings.redis_url is None:
        return MemoryStore(Path(settings.state_dir), settings.cache.max_size)
    try:
        return RedisStore(
            settings.redis_url,
            settings.redis_timeout,
            settings.ca_file,
            reset_keys,
            credentials_in(settings),
        )
    except (TypeError, ValueError):
        raise SettingsError("`redis_url` has an unknown or bad option after its `?`.") from None


def credentials_in(settings: Settings) -> Credentials:
    return Credentials(settings.redis_username, settings.redis_password, settings.sentinel_password)
