"""The `fields` parameter: `id,fileOwner(id,firstName),usersSharedWith[3](name)`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from gateway.sandbox.bullhorn.errors import refusal
from gateway.sandbox.bullhorn.schema import ENTITIES

_ITEM = re.compile(r"(\w+)(?:\[\d+\])?(?:\((.+)\))?(?:\{.*\})?")


class Selection:
    """A parsed `fields` parameter, checked against the entity's schema."""

    def __init__(self, entity: str, text: str, unknown_field_status: int) -> None:
        self._schema = ENTITIES[entity]
        self._chosen: dict[str, Selection | None] = {}
        if not text:
            raise refusal(400, "Missing required parameter 'fields' or 'layout'.")
        for item in _split(text):
            if item == "*":
                message = "You are not authorized to request all fields."
                raise refusal(400, message, "errors.allFieldsNotAllowed")
            match = _ITEM.fullmatch(item)
            field = self._schema.get(match[1]) if match else None
            if match is None or field is None or (match[2] and field.target is None):
                message = f"Invalid field '{item}' for entity {entity}."
                raise refusal(unknown_field_status, message, "errors.invalidField")
            self._chosen[match[1]] = (
                Selection(field.target, match[2] or "id", unknown_field_status)
                if field.target
                else None
            )

    @property
    def names(self) -> list[str]:
        return list(self._chosen)

    def render(self, record: Mapping[str, Any]) -> dict[str, Any]:
        rendered = {}
        for name, nested in self._chosen.items():
            value = record.get(name)
            if nested is not None and self._schema[name].kind == "TO_MANY":
                rows = [nested.render(row) for row in value or ()]
                value = {"total": len(rows), "data": rows}
            elif nested is not None and value is not None:
                value = nested.render(value)
            rendered[name] = value
        return rendered


def _split(text: str) -> Iterator[str]:
    """Split at the commas outside any brackets."""
    depth = start = 0
    for position, character in enumerate(text):
        depth += (character in "({") - (character in ")}")
        if character == "," and depth == 0:
            yield text[start:position].strip()
            start = position + 1
    yield text[start:].strip()
