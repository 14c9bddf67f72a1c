"""The `where` parameter of `query`: `id>12 AND isDeleted=false AND candidate.id=7`."""

import operator
import re
from collections.abc import Callable, Mapping
from typing import Any

from gateway.sandbox.bullhorn.errors import refusal
from gateway.sandbox.bullhorn.schema import ENTITIES

Condition = Callable[[Mapping[str, Any]], bool]

_COMPARISON = re.compile(r"\s*(\w+)(\.id)?\s*(>=|<=|<>|=|>|<)\s*(\S+)\s*")
_OPERATORS = {
    "=": operator.eq,
    "<>": operator.ne,
    ">": operator.gt,
    ">=": operator.ge,
    "<": operator.lt,
    "<=": operator.le,
}


def parse_where(entity: str, text: str, unknown_field_status: int) -> Condition:
    if not text:
        raise refusal(400, "Missing required parameter 'where'.")
    terms = [_term(entity, term, unknown_field_status) for term in re.split("(?i) AND ", text)]
    return lambda record: all(term(record) for term in terms)


def _term(entity: str, text: str, unknown_field_status: int) -> Condition:
    match = _COMPARISON.fullmatch(text)
    if match is None:
        raise refusal(400, f"Bad query near '{text}'.", "errors.badQuery")
    name, of_target, sign, literal = match.groups()
    field = ENTITIES[entity].get(name)
    if field is None or bool(of_target) != (field.kind == "TO_ONE"):
        message = f"Invalid field '{name}' for entity {entity}."
        raise refusal(unknown_field_status, message, "errors.invalidField")
    if field.data_type == "Boolean" and literal in ("true", "false"):
        wanted: int = literal == "true"
    elif (of_target or field.data_type in ("Integer", "Timestamp")) and literal.isdecimal():
        wanted = int(literal)
    else:
        raise refusal(400, f"Bad value in '{text}'.", "errors.badQuery")

    def holds(record: Mapping[str, Any]) -> bool:
        value = record.get(name)
        value = value["id"] if of_target and value else value
        return isinstance(value, int) and _OPERATORS[sign](value, wanted)

    return holds
