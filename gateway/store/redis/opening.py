"""Opens the Redis that the settings name, either as the store or only for reading."""

from collections.abc import AsyncIterator, Awaitable, Callable, Sequence
from contextlib import asynccontextmanager

from gateway.settings import Settings
from gateway.settings.file import SettingsError
from gateway.store.contract import StoreUnavailable
from gateway.store.redis.errors import REDIS_ERRORS, cause_of
from gateway.store.redis.store import RedisStore
from gateway.store.redis.topology.options import RedisCredentials, configure
from gateway.store.redis.topology.primaries import Primaries
from gateway.supervisor import Supervisor


def open_redis(
    url: str, settings: Settings, reset_keys: Sequence[str], tasks: Supervisor | None
) -> RedisStore:
    timeout, credentials = settings.redis_timeout, _credentials_in(settings)
    try:
        return RedisStore(url, timeout, settings.ca_file, reset_keys, credentials, tasks)
    except (TypeError, ValueError):
        raise SettingsError("`redis_url` has an unknown or bad option after its `?`.") from None


@asynccontextmanager
async def open_reader(
    url: str, timeout: float, ca_file: str | None, settings: Settings | None
) -> AsyncIterator[Callable[[str], Awaitable[bytes | None]]]:
    """Connect without writing, because the old Redis of a migration may be full or read-only.

    `settings` supply the credentials, if there are any.
    """
    credentials = None if settings is None else _credentials_in(settings)
    try:
        primaries = Primaries(*configure(url, timeout, ca_file, credentials), timeout)
    except (TypeError, ValueError):
        raise SettingsError("--from has an unknown or bad option after its `?`.") from None

    async def load(key: str) -> bytes | None:
        try:
            value: bytes | None = await primaries.send(key, ("GET", key))
        except REDIS_ERRORS as error:
            raise StoreUnavailable(f"Redis cannot be read: {cause_of(error)}.") from None
        return value

    try:
        try:
            await primaries.locate()
        except REDIS_ERRORS as error:
            raise SettingsError(f"the old Redis cannot be read: {cause_of(error)}") from None
        yield load
    finally:
        await primaries.close()


def _credentials_in(settings: Settings) -> RedisCredentials:
    return RedisCredentials(
        settings.redis_username,
        settings.redis_password,
        settings.sentinel_password,
        settings.redis_tls_name,
    )
