"""Validates and applies the filters of a list.

The gateway applies a filter even if the vendor has, since vendors do not document their matching.
"""

import re
import unicodedata
from collections.abc import Iterator

from msgspec.structs import replace

from adapters.errors import InvalidRequest, Unsupported
from adapters.model import Attachment, Search
from adapters.names import CONTROL_CHARACTER, composed
from gateway.runtime.connection import Connection
from gateway.transfer import media_types

MAX_PARENTS = 50
_ITEM_FILTERS = (
    *("q", "content_type", "category", "metadata"),
    *("created_after", "created_before", "external_id", "private"),
)
FILTERS = (*_ITEM_FILTERS, "recursive", "linked_to")
_TYPE_OR_FAMILY = re.compile(r"[\w.+-]+/([\w.+-]+|\*)")


def check_search(connection: Connection, search: Search, *, wildcards: bool = False) -> Search:
    """Return the search in canonical form, or refuse it."""
    for name in FILTERS:
        value = getattr(search, name)
        if value or (name == "private" and value is not None):
            connection.require(name in connection.capabilities.filters, f"the filter `{name}`")
            if CONTROL_CHARACTER.search(":".join(value) if name == "metadata" else str(value)):
                raise InvalidRequest(f"`{name}` has a control character.")
    if bool(search.parents) == bool(search.linked_to):
        raise InvalidRequest("Give either `parent` or, where there are links, `linked_to`.")
    if len(search.parents) > MAX_PARENTS:
        raise InvalidRequest(f"`parent` can be given at most {MAX_PARENTS} times.")
    if search.linked_to and search.recursive:
        raise InvalidRequest("`recursive` goes with `parent`, not with `linked_to`.")
    if search.content_type and not _TYPE_OR_FAMILY.fullmatch(search.content_type):
        raise InvalidRequest("`content_type` is a media type such as application/pdf or image/*.")
    adapter = connection.adapter
    if field := (search.sort or "").removeprefix("-"):
        connection.require(field in connection.capabilities.sorts, f"`sort` by `{field}`")
        if wildcards and any(map(adapter.parse_wildcard, search.parents)):
            raise Unsupported("A list of a whole type, such as Candidate/*, cannot be sorted.")
    return replace(
        search,
        parents=_checked_parents(connection, search.parents, wildcards),
        linked_to=adapter.parse_target(search.linked_to) if search.linked_to else None,
        q=composed(search.q) if search.q else None,
        content_type=search.content_type.lower() if search.content_type else None,
    )


def is_wildcard(search: Search) -> bool:
    """Return whether the search covers a whole type. A folder named `*` would end in a slash."""
    return len(search.parents) == 1 and search.parents[0].endswith("/*")


def _checked_parents(
    connection: Connection, parents: tuple[str, ...], wildcards: bool
) -> tuple[str, ...]:
    for wildcard in filter(None, map(connection.adapter.parse_wildcard, parents)):
        if not wildcards or len(parents) > 1:
            raise InvalidRequest(f"The `parent` {wildcard} is only for a list, and must be alone.")
        return (connection.authorize_parent(wildcard),)
    return tuple({composed(each): each for each in map(connection.parse_parent, parents)}.values())


def for_vendor(search: Search) -> Search:
    """Leave out the filters for which a vendor could miss a match, such as another spelling."""
    if search.q and not unicodedata.is_normalized("NFD", search.q):
        search = replace(search, q=None)
    if search.content_type and media_types.has_aliases(search.content_type):
        search = replace(search, content_type=None)
    if search.metadata and "." in search.metadata[0]:
        search = replace(search, metadata=None)
    return search


def is_filtered(search: Search) -> bool:
    return any(getattr(search, name) is not None for name in _ITEM_FILTERS)


def matches(search: Search, item: Attachment) -> bool:
    return (
        (not search.q or _folded(search.q) in _folded(item.name))
        and (not search.category or _folded(search.category) == _folded(item.category or ""))
        and (not search.content_type or _has_type(item, search.content_type))
        and (not search.metadata or _has_value(item, *search.metadata))
        and (not search.created_after or (item.created_at or "") > search.created_after)
        and (not search.created_before or _is_before(item, search.created_before))
        and (not search.external_id or item.external_id == search.external_id)
        and (search.private is None or item.private is search.private)
    )


def _is_before(item: Attachment, moment: str) -> bool:
    return item.created_at is not None and item.created_at < moment


def _folded(text: str) -> str:
    return composed(text).casefold()


def _has_type(item: Attachment, wanted: str) -> bool:
    actual = (item.content_type or "").lower()
    if wanted.endswith("/*"):
        return actual.startswith(wanted[:-1])
    return media_types.same_type(actual, wanted)


def _has_value(item: Attachment, key: str, wanted: str) -> bool:
    data = {"mimetype": item.content_type, "size": item.size} | item.vendor_data
    return any(
        str(value).lower() == wanted.lower() if isinstance(value, bool) else str(value) == wanted
        for value in _values_at(data, key)
    )


def _values_at(data: object, path: str) -> Iterator[object]:
    """Yield the values at a dotted path. Keys may contain dots, and lists are flattened."""
    if isinstance(data, list):
        for each in data:
            yield from _values_at(each, path)
    elif not path:
        yield from () if data is None else (data,)
    elif isinstance(data, dict):
        for key, value in data.items():
            if path == key or path.startswith(f"{key}."):
                yield from _values_at(value, path[len(key) + 1 :])
