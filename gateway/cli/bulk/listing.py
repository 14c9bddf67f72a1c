"""Lists many parents in few vendor calls, and normalizes parents so that they can be compared."""

import re
from collections.abc import AsyncIterator, Callable, Iterable, Iterator
from typing import NamedTuple

from adapters.model import Attachment
from adapters.names import composed
from gateway.cli.bulk.client import GatewayClient, QueryParams
from gateway.cli.bulk.replies import ApiError

_PARENTS_AT_ONCE = 50
_MAX_PARENTS_LENGTH = 2000  # characters in one URL, before they are escaped


class ListedPage(NamedTuple):
    query: QueryParams  # the query that returned this page
    items: list[Attachment]


def parent_key(parent: str, *, folders: bool) -> str:
    """Return a key that is the same for every spelling of a parent that the gateway accepts."""
    key = composed(parent.strip("/"))
    return key if folders else re.sub(r"/0+(?=\d)", "/", key.casefold())


def keys_covering(parent: str, *, folders: bool) -> Iterator[str]:
    """Yield the keys of the parent and of the folders or the wildcard above it, nearest first."""
    key = parent_key(parent, folders=folders)
    yield key
    while key:
        key = key.rpartition("/")[0]
        yield key if folders else f"{key}/*"


async def list_pages(client: GatewayClient, query: QueryParams) -> AsyncIterator[ListedPage]:
    page_query = query
    while True:
        page = await client.page(page_query)
        yield ListedPage(page_query, page.items)
        if page.next_cursor is None:
            return
        page_query = [*query, ("cursor", page.next_cursor)]


async def list_parents(
    client: GatewayClient,
    parents: Iterable[str],
    on_failure: Callable[[str, ApiError], None],
    *,
    recursive: bool = False,
    confirm_empty: bool = False,
) -> AsyncIterator[ListedPage]:
    """Yield every item of each parent that is not reported to `on_failure`. Items may repeat.

    In a batched request, a missing parent looks like an empty one. With `confirm_empty`, each
    parent that looks empty is listed again on its own.
    """
    folders = client.info.capabilities.folders
    options = [("recursive", "true")] if recursive else []
    for batch in _batches(parents):
        singles = batch
        if len(batch) > 1:
            try:
                seen = set[str]()
                async for page in list_pages(client, [("parent", p) for p in batch] + options):
                    seen.update(parent_key(item.parent, folders=folders) for item in page.items)
                    yield page
                empty = [p for p in batch if parent_key(p, folders=folders) not in seen]
                singles = empty if confirm_empty else []
            except ApiError:
                pass  # listing each parent on its own shows which one fails
        for parent in singles:
            try:
                async for page in list_pages(client, [("parent", parent), *options]):
                    yield page
            except ApiError as error:
                on_failure(parent, error)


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
