"""Chooses the journal that goes with a store."""

from gateway.store.contract import Store
from gateway.store.journal.contract import Journal
from gateway.store.journal.redis import RedisJournal
from gateway.store.memory import MemoryStore
from gateway.store.redis import RedisStore


def open_journal(store: Store, key: str, retention: float, max_bytes: int) -> Journal:
    if isinstance(store, RedisStore):
        return RedisJournal(store, key, retention, max_bytes)
    assert isinstance(store, MemoryStore)
    # Here, since SQLite takes 1 MiB in every process that imports it.
    from gateway.store.journal.local import LocalJournal

    return LocalJournal(store.path_of(key), retention, max_bytes)
