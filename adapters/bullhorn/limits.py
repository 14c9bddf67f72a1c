"""Reads a parent's limits. A value that Bullhorn withholds is null."""

from contextlib import suppress
from typing import Any

from adapters.bullhorn import wire
from adapters.bullhorn.api import BullhornApi
from adapters.bullhorn.fields import LABEL_FIELDS
from adapters.bullhorn.wire import MAX_LENGTHS, REFUSALS, Entity
from adapters.model import Limits


async def read_limits(api: BullhornApi, parent: Entity) -> Limits:
    label, fields = await api.concurrent_reads.both(
        lambda: _label(api, parent), lambda: describe_files(api, parent.type)
    )
    lengths = {name: field.max_length for name, field in fields.items()}
    options = fields["type"].options if "type" in fields else None
    categories = [str(option.value) for option in options or () if option.value]
    return Limits(
        label=label,
        max_name_length=min(lengths.get("name") or MAX_LENGTHS["name"], MAX_LENGTHS["name"]),
        max_description_length=lengths.get("description"),
        categories=categories or await _configured_categories(api, parent.type),
    )


async def describe_files(api: BullhornApi, entity_type: str) -> dict[str, wire.FieldMeta]:
    path, query = f"meta/{entity_type}FileAttachment", {"fields": "*", "meta": "full"}
    with suppress(*REFUSALS):
        meta = await api.read("meta", path, query, wire.EntityMeta)
        return {field.name: field for field in meta.fields}
    return {}


async def _label(api: BullhornApi, parent: Entity) -> str | None:
    fields = f"id,{LABEL_FIELDS[parent.type]}"
    with suppress(*REFUSALS):
        return wire.to_label(await api.read_record("entity", f"entity/{parent}", fields))
    await api.require_parent(parent)  # an unknown field can be a 404 too
    return None


async def _configured_categories(api: BullhornApi, entity_type: str) -> list[str] | None:
    name = "clientCorporationFileTypeList" if entity_type == "ClientCorporation" else "fileTypeList"
    with suppress(*REFUSALS):
        value = (await api.read("settings", f"settings/{name}", {}, dict[str, Any])).get(name)
        choices = value.split(",") if isinstance(value, str) else value
        if isinstance(choices, list):
            return [text for choice in choices if (text := str(choice).strip())] or None
    return None
