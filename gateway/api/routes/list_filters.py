"""The filters and `sort`, which lists and archives both take."""

from typing import Annotated, Literal

from msgspec import UNSET, Meta, Struct, UnsetType

from adapters.errors import InvalidRequest
from adapters.model import Search
from gateway.http.timestamps import parse_timestamp

Sort = Literal["created_at", "-created_at", "name", "-name", "size", "-size"]
_TIME = "An RFC 3339 time, such as `2026-01-05T09:30:00Z`."


class Filters(Struct, frozen=True, kw_only=True):
    recursive: Annotated[bool, Meta(description="Include the contents of subfolders.")] = False
    sort: Annotated[
        Sort | UnsetType, Meta(description="`-` is for descending. Nulls come last.")
    ] = UNSET
    q: Annotated[str, Meta(description="Text in the name, in any letter case.")] = ""
    content_type: Annotated[str, Meta(description="Such as `application/pdf` or `image/*`.")] = ""
    category: Annotated[str, Meta(description="Such as `Resume`.")] = ""
    external_id: Annotated[str, Meta(description="The file's `external_id`, exactly.")] = ""
    private: Annotated[
        bool | UnsetType, Meta(description="Only private files, or only public ones.")
    ] = UNSET
    metadata: Annotated[
        str, Meta(description="`key:value` in `vendor_data`, such as `candidate.id:123`.")
    ] = ""
    created_after: Annotated[str, Meta(description=_TIME)] = ""
    created_before: Annotated[str, Meta(description=_TIME)] = ""

    def search(self, parents: tuple[str, ...], linked_to: str = "") -> Search:
        key, colon, value = self.metadata.partition(":")
        if self.metadata and not (key and colon):
            raise InvalidRequest("`metadata` has the form key:value.")
        after, before = self.created_after, self.created_before
        return Search(
            parents=parents,
            linked_to=linked_to or None,
            recursive=self.recursive,
            sort=None if self.sort is UNSET else self.sort,
            q=self.q or None,
            content_type=self.content_type or None,
            category=self.category or None,
            external_id=self.external_id or None,
            private=None if self.private is UNSET else self.private,
            metadata=(key, value) if self.metadata else None,
            created_after=parse_timestamp("created_after", after) if after else None,
            created_before=parse_timestamp("created_before", before) if before else None,
        )
