"""Lists many parents in few vendor calls, and tells which parents an argument covers."""

import re
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from typing import NamedTuple

from adapters.model import Attachment
from adapters.names import composed
from gateway.cli.bulk.client import Client, Query
from gateway.cli.bulk.replies import Problem

_PARENTS_AT_ONCE = 50
_MAX_PARENTS_LENGTH = 2000  # characters in one URL, before they are escaped


class ListedPage(NamedTuple):
    query: Query  # asks for this page again
    items: list[Attachment]


def parent_key(parent: str, *, folders: bool) -> str:
    """The same for each spelling of a parent that the gateway accepts."""
    key = composed(parent.strip("/"))
    return key if folders else re.sub(r"/0+(?=\d)", "/", key.casefold())


def keys_covering(parent: str, *, folders: bool) -> Iterator[str]:
    """The keys of the parent, and of the folders or the wildcard above it, nearest first."""
    key = parent_key(parent, folders=folders)
    yield key
    while key:
        key = key.rpartition("/")[0]
        yield key if folders else f"{key}/*"


async def list_pages(client: Client, query: Query) -> AsyncIterator[ListedPage]:
    asked = query
    while True:
        page = await client.page(asked)
        yield ListedPage(asked, page.items)
        if page.next_cursor is None:
            return
        asked = [*query, ("cursor", page.next_cursor)]


async def list_parents(
    client: Client,
    parents: Iterable[str],
    on_failure: Callable[[str, Problem], None],
    *,
    recursive: bool = False,
    confirm_empty: bool = False,
) -> AsyncIterator[ListedPage]:
    """An item may come twice. Unless `on_failure` gets a parent, all of its items have come.

    Among several parents a missing one looks empty. `confirm_empty` asks for those alone.
    """
    folders = client.info.capabilities.folders
    options = [("recursive", "true")] if recursive else []
    for batch in _batches(parents):
        alone = batch
        if len(batch) > 1:
            try:
                seen = set[str]()
                async for page in list_pages(client, [("parent", p) for p in batch] + options):
                    seen.update(parent_key(item.parent, folders=folders) for item in page.items)
                    yield page
                empty = [p for p in batch if parent_key(p, folders=folders) not in seen]
                alone = empty if confirm_empty else []
            except Problem:
                pass  # find out which of them it is
        for parent in alone:
            try:
                async for page in list_pages(client, [("parent", parent), *options]):
                    yield page
            except Problem as problem:
                on_failure(parent, problem)


def _batches(parents: Iterable[str]) -> Iterator[list[str]]:
    batch: list[str] = []
    for parent in parents:
        if parent.rstrip("/").endswith("/*"):
            yield [parent]  # a wildcard must be alone
            continue
        if len(batch) == _PARENTS_AT_ONCE or sum(map(len, batch)) > _MAX_PARENTS_LENGTH:
            yield batch
            batch = []
        batch.append(parent)
    if batch:
        yield batch
