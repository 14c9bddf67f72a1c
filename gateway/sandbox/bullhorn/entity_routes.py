"""The calls on metadata: `entity`, `query`, `search`, `meta` and `settings`."""

import re
from bisect import bisect
from itertools import islice
from typing import Any
from urllib.parse import unquote

from gateway.sandbox.base.blobs import StoredFile
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, json_reply
from gateway.sandbox.bullhorn.errors import not_found, refusal
from gateway.sandbox.bullhorn.lucene import parse_lucene
from gateway.sandbox.bullhorn.schema import ATTACHMENT_SUFFIX, ENTITIES
from gateway.sandbox.bullhorn.selection import Selection
from gateway.sandbox.bullhorn.state import Tenant, type_of
from gateway.sandbox.bullhorn.switches import BullhornSwitches
from gateway.sandbox.bullhorn.uploads import fit_to_columns
from gateway.sandbox.bullhorn.where import parse_where

DEFAULT_COUNT = 15
FILE_TYPE_SETTINGS = ("fileTypeList", "clientCorporationFileTypeList")
WRITABLE = {"description", "type", "externalID", "fileType", "distribution", "isPrivate"}


class EntityRoutes:
    def __init__(self, tenant: Tenant, switches: BullhornSwitches) -> None:
        self._tenant = tenant
        self._switches = switches

    async def list_attachments(self, exchange: Exchange) -> Reply:
        entity = exchange.params["type"] + ATTACHMENT_SUFFIX
        selection = self._selection(exchange, entity)
        files = self._tenant.listing(
            self._parents(exchange),
            self._order(exchange, entity),
            deleted=self._switches.list_deleted,
        )
        return self._list_reply(exchange, selection, files)

    async def query_attachments(self, exchange: Exchange) -> Reply:
        parent_type = exchange.params["type"]
        entity = parent_type + ATTACHMENT_SUFFIX
        selection = self._selection(exchange, entity)
        where = exchange.query.get("where", "")
        matches = parse_where(entity, where, self._switches.unknown_field_status)
        parents = [parent for parent in self._tenant.parents if type_of(parent) == parent_type]
        order = self._order(exchange, entity)
        files = self._tenant.listing(parents, order, deleted=True)
        # Skip ahead as a database index would, so that paging a large tenant takes linear time.
        if order == ["id"] and (after := re.match(r"id>(\d+)", where)):
            files = files[bisect(files, int(after[1]), key=lambda file: int(file.vendor_id)) :]
        found = (file for file in files if matches(self._tenant.record(file)))
        needed = None if self._switches.report_total else self._page(exchange)[1].stop
        return self._list_reply(exchange, selection, list(islice(found, needed)))

    async def update_attachment(self, exchange: Exchange) -> Reply:
        parent_type, fields = exchange.params["type"], await exchange.json()
        if self._switches.entity_updates == "refused":
            raise refusal(400, f"{parent_type}{ATTACHMENT_SUFFIX} is read-only.")
        if others := fields.keys() - (WRITABLE & ENTITIES[parent_type + ATTACHMENT_SUFFIX].keys()):
            raise refusal(400, f"Field '{min(others)}' cannot be written.")
        file = self._tenant.readable(parent_type, exchange.params["file"])
        if file is None:
            raise not_found("Entity")
        texts = {name: value for name, value in fields.items() if isinstance(value, str)}
        fit_to_columns(texts, self._switches)
        if texts.get("fileType"):
            texts["fileType"] = texts["fileType"].ljust(15)
        if self._switches.entity_updates == "applied":
            self._tenant.edit(file, fields | texts)
        return json_reply({"changedEntityId": int(file.vendor_id), "changeType": "UPDATE"})

    def _list_reply(
        self, exchange: Exchange, selection: Selection, files: list[StoredFile]
    ) -> Reply:
        start, page = self._page(exchange)
        rows = [selection.render(self._tenant.record(file)) for file in files[page]]
        body = {"start": start, "count": len(rows), "data": rows}
        if self._switches.report_total and exchange.query.get("showTotalMatched") == "true":
            body["total"] = len(files)
        return json_reply(body)

    async def get_attachment(self, exchange: Exchange) -> Reply:
        parent_type = exchange.params["type"]
        selection = self._selection(exchange, parent_type + ATTACHMENT_SUFFIX)
        files = (self._tenant.readable(parent_type, number) for number in self._ids(exchange))
        rows = [selection.render(self._tenant.record(file)) for file in files if file]
        return self._one_or_many(exchange, rows)

    async def get_parent(self, exchange: Exchange) -> Reply:
        selection = self._selection(exchange, exchange.params["type"])
        records = (self._tenant.parent_record(parent) for parent in self._parents(exchange))
        return self._one_or_many(exchange, [selection.render(record) for record in records])

    async def search(self, exchange: Exchange) -> Reply:
        """Choose the hits from the search index, which may lag, and read their current fields."""
        entity, resume = exchange.params["type"], self._switches.parsed_resume_file
        matches = parse_lucene(exchange.query.get("query", ""))
        selection = self._selection(exchange, entity) if "fields" in exchange.query else None
        if selection and "parsedResumeFile" in selection.names and resume == "refused":
            message = f"Invalid field 'parsedResumeFile' for entity {entity}."
            raise refusal(self._switches.unknown_field_status, message, "errors.invalidField")
        hits = sorted(
            (
                record["id"]
                for parent, record in self._tenant.indexed.items()
                if type_of(parent) == entity and matches(record)
            ),
            reverse=not (self._switches.search_sorts and exchange.query.get("sort") == "id"),
        )

        def row(number: int) -> object:
            if selection is None:
                return number
            if f"{entity}/{number}" not in self._tenant.parents:
                return {"id": number, "_score": 1.0, "_error": "Entity not found in the database."}
            fields = selection.render(self._tenant.parent_record(f"{entity}/{number}"))
            if resume == "omitted":
                fields.pop("parsedResumeFile", None)
            return fields | {"_score": 1.0}

        start, page = self._page(exchange)
        rows = [row(number) for number in hits[page]]
        return json_reply({"total": len(hits), "start": start, "count": len(rows), "data": rows})

    async def meta(self, exchange: Exchange) -> Reply:
        entity = exchange.params["entity"]
        if entity not in ENTITIES:
            raise not_found(f"Entity {entity}")
        everything = exchange.query.get("fields") == "*"
        names = ENTITIES[entity] if everything else self._selection(exchange, entity).names
        fields = [self._describe(entity, name) for name in names]
        return json_reply({"entity": entity, "label": entity, "fields": fields})

    async def settings(self, exchange: Exchange) -> Reply:
        known = FILE_TYPE_SETTINGS if self._switches.settings_have_file_types else ()
        names = unquote(exchange.params["names"]).split(",")
        return json_reply({name: self._switches.file_types for name in names if name in known})

    def _describe(self, entity: str, name: str) -> dict[str, Any]:
        field = ENTITIES[entity][name]
        described: dict[str, Any] = {
            "name": name,
            "type": field.kind,
            "dataType": field.data_type,
            "maxLength": field.max_length,
            "associatedEntity": field.target and {"entity": field.target},
        }
        if name == "type" and self._switches.meta_has_options:
            described["options"] = [
                {"value": choice, "label": choice} for choice in self._switches.file_types
            ]
        return {key: value for key, value in described.items() if value is not None}

    def _selection(self, exchange: Exchange, entity: str) -> Selection:
        text = exchange.query.get("fields", "")
        return Selection(entity, text, self._switches.unknown_field_status)

    def _ids(self, exchange: Exchange) -> list[str]:
        ids = unquote(exchange.params["ids"]).split(",")
        if not all(number.isdecimal() for number in ids):
            raise refusal(400, "An id must be an integer.")
        if len(ids) > 1 and not self._switches.accept_id_lists:
            raise refusal(400, "Only one id is allowed here.")
        return [str(int(number)) for number in ids]

    def _parents(self, exchange: Exchange) -> list[str]:
        """Return the parents in the URL that exist. Answer 404 only if none does."""
        named = dict.fromkeys(f"{exchange.params['type']}/{id_}" for id_ in self._ids(exchange))
        if found := [parent for parent in named if parent in self._tenant.parents]:
            return found
        raise not_found("Entity")

    def _one_or_many(self, exchange: Exchange, rows: list[dict[str, Any]]) -> Reply:
        if not rows:
            raise not_found("Entity")
        if len(self._ids(exchange)) == 1:
            return json_reply({"data": rows[0]} if self._switches.wrap_single_record else rows[0])
        return json_reply({"data": rows[self._page(exchange)[1]]})

    def _page(self, exchange: Exchange) -> tuple[int, slice]:
        start = exchange.query.get("start", "0")
        count = exchange.query.get("count", str(DEFAULT_COUNT))
        if not (start.isdecimal() and count.isdecimal()):
            raise refusal(400, "'start' and 'count' must be whole numbers.")
        return int(start), slice(int(start), int(start) + min(int(count), self._switches.max_count))

    def _order(self, exchange: Exchange, entity: str) -> list[str]:
        order = (exchange.query.get("orderBy") or self._switches.default_order).split(",")
        for term in order:
            field = ENTITIES[entity].get(term.removeprefix("-"))
            if field is None or field.target:
                raise refusal(400, f"Cannot order by '{term}'.")
        return order
