"""Finds parents through `search/`.

That route reads a Lucene index, which lags and matches phrases. So each hit is compared with the
search value again before it is returned.
"""

import re
import unicodedata
from dataclasses import dataclass
from typing import Any

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.pages import MAX_COUNT
from adapters.errors import (
    GatewayError,
    InvalidRequest,
    NotFound,
    Unsupported,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.feature_detection import CircuitBreaker
from adapters.ids import Ref
from adapters.model import FoundParent, ParentFilter, ParentSearch
from adapters.transport.call import Query, vendor_status

MAX_HITS = 2000
_MAX_QUERY_WORDS = 8  # keeps the URL short; further words are only compared here
_PRIMARY_FILE = "parsedResumeFile"
_IDEOGRAPH = "\u3040-\u30ff\u3400-\u9fff"  # written without spaces, so each is a word
_WORD = re.compile(rf"[{_IDEOGRAPH}]|[^\W_{_IDEOGRAPH}]+")


@dataclass(frozen=True)
class _SearchFields:
    fields: dict[ParentFilter, tuple[str, ...]]
    has_is_deleted: bool = True


_PERSON = _SearchFields(
    {
        "email": ("email", "email2", "email3"),
        "external_id": ("externalID",),
        "name": ("name", "firstName", "lastName"),  # Bullhorn does not fill `name` by itself
    }
)
_JOB = _SearchFields({"external_id": ("externalID",), "name": ("title",)})
_SEARCH_FIELDS = {
    "Candidate": _PERSON,
    "ClientContact": _PERSON,
    "ClientCorporation": _SearchFields({"external_id": ("externalID",), "name": ("name",)}, False),
    "JobOrder": _JOB,
    "Opportunity": _JOB,
    "Placement": _SearchFields({}, False),
}


class ParentFinder:
    def __init__(self, api: BullhornApi) -> None:
        self._api = api
        self._primary_file = CircuitBreaker()

    @property
    def lacks_primary_file(self) -> bool:
        return self._primary_file.is_open

    async def find(self, search: ParentSearch) -> list[FoundParent]:
        entity_type = _entity_type(search)
        index = _SEARCH_FIELDS[entity_type]
        if search.filter == "name" and not _words(search.value):
            return []
        compared = index.fields[search.filter]
        fields = ["id", *dict.fromkeys(index.fields["name"] + compared)]
        fields += ["isDeleted"] * index.has_is_deleted
        rows = await self._hits(entity_type, _lucene_query(search, index), ",".join(fields))
        return [
            _found(entity_type, number, row)
            for number, row in sorted(rows.items())
            if not wire.is_deleted(row) and _matches(search, [row.get(name) for name in compared])
        ]

    async def _hits(self, entity_type: str, query: str, fields: str) -> dict[int, dict[str, Any]]:
        """Search, and ask for a candidate's primary CV unless the tenant lacks that field."""
        if entity_type != "Candidate" or not self._primary_file.allow_call():
            return await self._all_pages(entity_type, query, fields)
        try:
            with_cv = f"{fields},{_PRIMARY_FILE}(id,isDeleted)"
            return await self._all_pages(entity_type, query, with_cv)
        except GatewayError as error:
            if vendor_status(error) not in (400, 403, 404, 500):
                raise
        rows = await self._all_pages(entity_type, query, fields)
        self._primary_file.record_failure()
        return rows

    async def _all_pages(
        self, entity_type: str, query: str, fields: str
    ) -> dict[int, dict[str, Any]]:
        """Return every hit by id. All pages are read, since the last hit may be a true match."""
        rows: dict[int, dict[str, Any]] = {}
        start, previous = 0, None
        while True:
            asked: Query = {"query": query, "fields": fields, "sort": "id"}
            page = await self._page(entity_type, {**asked, "start": start, "count": MAX_COUNT})
            start += len(page.data)
            total = page.total if isinstance(page.total, int) else None
            if max(start, total or 0) > MAX_HITS:
                raise Unsupported(
                    f"Bullhorn's search has more than {MAX_HITS} hits for this value, which is too "
                    "many to find every match among them. Search for something more specific."
                )
            usable = {int(row["id"]): row for row in page.data if _is_usable(row)}
            if usable and usable.keys() == previous:
                raise VendorMisbehaved("Bullhorn answers every page with the same hits.")
            rows |= usable
            previous = usable.keys()
            if not page.data or (total is not None and start >= total):
                return rows

    async def _page(self, entity_type: str, query: Query) -> wire.Hits:
        try:
            return await self._api.read("search", f"search/{entity_type}", query, wire.Hits)
        except NotFound as error:
            raise VendorRejected("Bullhorn refused to search this type.", error.vendor) from None


def _entity_type(search: ParentSearch) -> str:
    entity_type = wire.wildcard_type(f"{search.type}/*")
    if entity_type is None:
        raise InvalidRequest(f"`type` must be one of {', '.join(_SEARCH_FIELDS)}.")
    if search.filter not in _SEARCH_FIELDS[entity_type].fields:
        supported = [
            name for name, index in _SEARCH_FIELDS.items() if search.filter in index.fields
        ]
        raise Unsupported(
            f"Bullhorn cannot find a {entity_type} by `{search.filter}`. That works for "
            f"{', '.join(supported)}."
        )
    return entity_type


def _lucene_query(search: ParentSearch, index: _SearchFields) -> str:
    phrases = [search.value]
    if search.filter == "name":
        words = dict.fromkeys(filter(_words, search.value.split()))
        phrases = sorted(words, key=len, reverse=True)[:_MAX_QUERY_WORDS]
    clauses = [
        "(" + " OR ".join(f"{name}:{_quoted(phrase)}" for name in index.fields[search.filter]) + ")"
        for phrase in phrases
    ]
    return " AND ".join(clauses + ["isDeleted:0"] * index.has_is_deleted)


def _quoted(text: str) -> str:
    """Quote a phrase for Lucene, which treats only backslashes and quotes in it as special."""
    return '"' + text.replace("\\", "\\\\").replace('"', '\\"') + '"'


def _is_usable(row: dict[str, Any]) -> bool:
    """A row with `_error` is in the index, but no longer in the database."""
    return not row.get("_error") and bool(wire.NUMBER.fullmatch(str(row.get("id"))))


def _matches(search: ParentSearch, values: list[object]) -> bool:
    texts = [str(value) for value in values if value is not None]
    if search.filter == "email":
        return search.value.lower() in (text.strip().lower() for text in texts)
    if search.filter == "external_id":
        return search.value in texts
    return _words(search.value) <= _words(" ".join(texts))


def _words(text: str) -> set[str]:
    """Split a text into words without case and accents, which the index may ignore too."""
    decomposed = unicodedata.normalize("NFKD", text.casefold())
    return set(_WORD.findall("".join(c for c in decomposed if not unicodedata.combining(c))))


def _found(entity_type: str, number: int, row: dict[str, Any]) -> FoundParent:
    parent, file, primary = f"{entity_type}/{number}", row.get(_PRIMARY_FILE), None
    # Bullhorn may go on naming a file that has been deleted.
    if isinstance(file, dict) and _is_usable(file) and not wire.is_deleted(file):
        primary = Ref(parent, str(file["id"])).id
    return FoundParent(parent, str(row.get("name") or "").strip() or wire.to_label(row), primary)
