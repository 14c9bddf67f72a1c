"""Queries and JSON bodies as typed structs. Nothing unknown is let through."""

import math
import re
from collections.abc import Callable, Iterable, Mapping
from contextlib import aclosing
from functools import cache, lru_cache
from typing import Any, TypeVar
from urllib.parse import parse_qsl, unquote

import msgspec
from msgspec import Struct, inspect

from adapters.errors import InvalidRequest, TooLarge
from gateway.http.content_digest import verified_body
from gateway.http.exchange import Exchange
from gateway.text import decode_text, intended_name

S = TypeVar("S", bound=Struct)

MAX_JSON_SIZE = 1 << 20
REMEMBERED_QUERIES = 256
_MAX_QUOTED = 80
_SHORT_QUERY = 1024


def _number(text: str) -> float:
    """JSON has one kind of number, and some languages write a whole one as `1000.0`."""
    number = float(text)
    if not math.isfinite(number):
        raise msgspec.DecodeError("a number is out of range")
    return int(number) if number.is_integer() and abs(number) <= 2**53 else number


_JSON = msgspec.json.Decoder(float_hook=_number)


class NoQuery(Struct, frozen=True):
    pass


def query_parser(into: type[S], *, ignore_unknown: bool = False) -> Callable[[bytes], S]:
    """Apps repeat their queries, and parsing one costs as much as the rest of a cache hit."""

    def parse(text: bytes) -> S:
        return parse_query(_known_part(text, into) if ignore_unknown else text, into)

    remembering = lru_cache(REMEMBERED_QUERIES)(parse)
    return lambda text: remembering(text) if is_short(text) else parse(text)


def is_short(query_string: bytes) -> bool:
    return len(query_string) <= _SHORT_QUERY


def parse_query(query_string: bytes, into: type[S]) -> S:
    try:
        pairs = parse_qsl(query_string.decode(), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise InvalidRequest("The query is not percent-encoded UTF-8.") from None
    return convert(collect(pairs, into, "parameter"), into)


def collect(pairs: Iterable[tuple[str, str]], into: type[Struct], what: str) -> dict[str, Any]:
    repeatable = _repeatable(into)
    values: dict[str, Any] = {}
    for name, value in pairs:
        if name not in into.__struct_fields__:
            raise unknown(what, name, into.__struct_fields__)
        if name in repeatable:
            values.setdefault(name, []).append(value)
        elif values.setdefault(name, value) != value:
            raise InvalidRequest(f"The {what} `{name}` is given twice, with different values.")
    return values


def convert(values: Mapping[str, Any], into: type[S]) -> S:
    try:
        return msgspec.convert(values, into, strict=False)
    except msgspec.ValidationError as error:
        raise _invalid(error, into) from None


async def read_json(exchange: Exchange, into: type[S]) -> S:
    """Whatever the Content-Type says, since curl's default is that of a form."""
    body = bytearray()
    _check_json_size(exchange.body.size or 0)
    async with aclosing(verified_body(exchange)) as chunks:
        async for chunk in chunks:
            body += chunk
            _check_json_size(len(body))
    try:
        return msgspec.convert(_JSON.decode(decode_text(bytes(body)).strip() or "{}"), into)
    except msgspec.ValidationError as error:
        raise _invalid(error, into) from None
    except (msgspec.DecodeError, RecursionError) as error:
        cause = str(error).removeprefix("JSON is malformed: ")
        raise InvalidRequest(f"The body is not valid JSON: {cause}.") from None
    except UnicodeError:
        raise InvalidRequest("The body is not JSON in UTF-8 or UTF-16.") from None


def unknown(what: str, name: str, known: tuple[str, ...]) -> InvalidRequest:
    if intended := intended_name(name[:_MAX_QUOTED], known):
        hint = f"Did you mean `{intended}`?"
    else:
        hint = f"This operation takes {', '.join(known) or 'none'}."
    return InvalidRequest(f"Unknown {what} `{name[:_MAX_QUOTED]}`. {hint}")


def _known_part(query_string: bytes, into: type[Struct]) -> bytes:
    """Taken before decoding, since what a mail tracker adds need not be UTF-8."""
    pairs, known = query_string.split(b"&"), into.__struct_fields__
    return b"&".join(p for p in pairs if unquote(p.partition(b"=")[0]) in known)


def _check_json_size(size: int) -> None:
    if size > MAX_JSON_SIZE:
        raise TooLarge(f"A JSON body may have {MAX_JSON_SIZE} bytes at most.")


def _invalid(error: msgspec.ValidationError, into: type[Struct]) -> InvalidRequest:
    text = str(error)
    if extra := re.fullmatch(r"Object contains unknown field `(.*)`", text, re.DOTALL):
        return unknown("field", extra[1], into.__struct_fields__)
    if missing := re.fullmatch(r"Object missing required field (`\w+`)", text):
        return InvalidRequest(f"{missing[1]} is required.")
    located = re.fullmatch(r"(.*) - at `\$\.(\w+)[^`]*`", text, re.DOTALL)
    if not located:
        return InvalidRequest("The body must be a JSON object.")
    cause, name = located.groups()
    if isinstance(kind := _field_types(into).get(name), inspect.LiteralType):
        return InvalidRequest(f"`{name}` must be one of {', '.join(map(str, kind.values))}.")
    if isinstance(kind, inspect.BoolType):
        return InvalidRequest(f"`{name}` must be true or false.")
    return InvalidRequest(f"`{name}` is not valid. {cause}.")


@cache
def _field_types(struct: type[Struct]) -> dict[str, inspect.Type]:
    info = inspect.type_info(struct)
    assert isinstance(info, inspect.StructType)
    return {
        field.name: field.type.type if isinstance(field.type, inspect.Metadata) else field.type
        for field in info.fields
    }


@cache
def _repeatable(struct: type[Struct]) -> frozenset[str]:
    kinds = _field_types(struct).items()
    return frozenset(name for name, kind in kinds if isinstance(kind, inspect.VarTupleType))
