"""Chooses the back end. Redis's is imported only where it is used, since it takes much memory."""

from collections.abc import Awaitable, Callable, Sequence
from contextlib import AbstractAsyncContextManager
from pathlib import Path

from gateway.settings import Settings
from gateway.store.contract import Store
from gateway.store.local.state_dir import StateDir
from gateway.store.local.store import MemoryStore
from gateway.supervisor import Supervisor

Load = Callable[[str], Awaitable[bytes | None]]


def open_store(
    settings: Settings, reset_keys: Sequence[str], tasks: Supervisor | None = None
) -> Store:
    """`reset_keys` are deleted whenever another delete may have been lost. The list may change."""
    if settings.redis_url is None:
        return MemoryStore(Path(settings.state_dir), settings.cache.max_size)
    from gateway.store.redis.opening import open_redis

    return open_redis(settings.redis_url, settings, reset_keys, tasks)


def state_dir_reader(directory: Path) -> Load:
    return StateDir(directory).load


def redis_reader(
    url: str, timeout: float, ca_file: str | None, settings: Settings | None
) -> AbstractAsyncContextManager[Load]:
    from gateway.store.redis.opening import open_reader

    return open_reader(url, timeout, ca_file, settings)
