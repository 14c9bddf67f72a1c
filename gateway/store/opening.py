"""Chooses the store that the settings ask for."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager
from pathlib import Path

from gateway.settings import Settings
from gateway.settings.file import SettingsError
from gateway.store.contract import Store, StoreUnavailable
from gateway.store.local.state_dir import StateDir
from gateway.store.local.store import MemoryStore
from gateway.store.redis.errors import FAILURES, cause_of
from gateway.store.redis.store import RedisStore
from gateway.store.redis.topology.clients import Credentials, configure
from gateway.store.redis.topology.primaries import Primaries
from gateway.supervisor import Supervisor

Load = Callable[[str], Awaitable[bytes | None]]


def open_store(
    settings: Settings, reset_keys: Sequence[str], tasks: Supervisor | None = None
) -> Store:
    """`reset_keys` are deleted whenever another delete may have been lost. The list may change."""
    if settings.redis_url is None:
        return MemoryStore(Path(settings.state_dir), settings.cache.max_size)
    try:
        return RedisStore(
            settings.redis_url,
            settings.redis_timeout,
            settings.ca_file,
            reset_keys,
            _credentials_in(settings),
            tasks,
        )
    except (TypeError, ValueError):
        raise SettingsError("`redis_url` has an unknown or bad option after its `?`.") from None


def state_dir_reader(directory: Path) -> Load:
    return StateDir(directory).load


@asynccontextmanager
async def redis_reader(
    url: str, timeout: float, ca_file: str | None, settings: Settings | None
) -> AsyncIterator[Load]:
    """Only reads, since an old Redis may be full or a replica. `settings` give its credentials."""
    credentials = None if settings is None else _credentials_in(settings)
    try:
        primaries = Primaries(*configure(url, timeout, ca_file, credentials), timeout)
    except (TypeError, ValueError):
        raise SettingsError("--from has an unknown or bad option after its `?`.") from None

    async def load(key: str) -> bytes | None:
        try:
            value: bytes | None = await primaries.send(key, ("GET", key))
        except FAILURES as error:
            raise StoreUnavailable(f"Redis cannot be read: {cause_of(error)}.") from None
        return value

    try:
        try:
            await primaries.locate()
        except FAILURES as error:
            raise SettingsError(f"the old Redis cannot be read: {cause_of(error)}") from None
        yield load
    finally:
        await primaries.close()


def _credentials_in(settings: Settings) -> Credentials:
    return Credentials(
        settings.redis_username,
        settings.redis_password,
        settings.sentinel_password,
        settings.redis_tls_name,
    )
