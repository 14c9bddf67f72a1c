"""Opens the store that the settings name.

The Redis back end is imported only when it is used, because redis-py takes much memory.
"""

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
    """Open the Redis store if `redis_url` is set, and the in-process store otherwise.

    The Redis store deletes `reset_keys` whenever another delete may have been lost. The caller may
    change that list later.
    """
    if settings.redis_url is None:
        return MemoryStore(Path(settings.state_dir), settings.cache.max_size)
    from gateway.store.redis.opening import open_redis

    return open_redis(settings.redis_url, settings, reset_keys, tasks)


def state_dir_reader(directory: Path) -> Load:
    """Return a function that reads saved values from an old `state_dir`, for `migrate`."""
    return StateDir(directory).load


def redis_reader(
    url: str, timeout: float, ca_file: str | None, settings: Settings | None
) -> AbstractAsyncContextManager[Load]:
    """Provide a function that reads saved values from an old Redis, for `migrate`."""
    from gateway.store.redis.opening import open_reader

    return open_reader(url, timeout, ca_file, settings)
