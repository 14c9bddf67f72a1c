"""Chooses the journal that goes with a store."""

from gateway.store.contract import Store
from gateway.store.journal.contract import Journal
from gateway.store.local.store import MemoryStore
from gateway.store.redis.journal import RedisJournal
from gateway.store.redis.store import RedisStore


def open_journal(store: Store, key: str, retention: float, max_bytes: int) -> Journal:
    if isinstance(store, RedisStore):
        return RedisJournal(store, key, retention, max_bytes)
    assert isinstance(store, MemoryStore)
    # Here, since SQLite takes 1 MiB in every process that imports it.
    from gateway.store.local.journal import LocalJournal

    return LocalJournal(store.path_of(key), retention, max_bytes)
