"""The journal under its former names, until the feed has moved to the contract."""

from typing import Any

from gateway.store.contract import Store
from gateway.store.journal.contract import Entry, Excerpt, Journal


def open_journal(store: Store, key: str, retention: float, max_bytes: int) -> Journal:
    journal: Any = store.journal(key, retention, max_bytes)
    read = journal.read

    async def read_excerpt(*arguments: Any) -> Excerpt:
        entries, *rest = await read(*arguments)
        return Excerpt([Entry(*each) for each in entries], *rest)

    journal.read, journal.tend = read_excerpt, journal.maintain
    return journal  # type: ignore[no-any-return]
