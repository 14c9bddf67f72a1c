"""Parses queries and JSON bodies into structs, and refuses unknown names."""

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
from gateway.text import decode_text, suggest_name

S = TypeVar("S", bound=Struct)

MAX_JSON_SIZE = 1 << 20
_MEMOIZED_QUERIES = 256
_MAX_QUOTED = 80
_SHORT_QUERY = 1024


def _parse_float(text: str) -> float:
    """Turn a whole number into an int, since some languages write one as `1000.0` in JSON."""
    number = float(text)
    if not math.isfinite(number):
        raise msgspec.DecodeError("a number is out of range")
    return int(number) if number.is_integer() and abs(number) <= 2**53 else number


_JSON = msgspec.json.Decoder(float_hook=_parse_float)


class NoQuery(Struct, frozen=True):
    pass


def query_parser(into: type[S], *, ignore_unknown: bool = False) -> Callable[[bytes], S]:
    """Make a memoized parser, since parsing a query costs as much as the rest of a cache hit."""

    def parse(text: bytes) -> S:
        return parse_query(_drop_unknown(text, into) if ignore_unknown else text, into)

    memoized = lru_cache(_MEMOIZED_QUERIES)(parse)
    return lambda text: memoized(text) if is_short(text) else parse(text)


def is_short(query_string: bytes) -> bool:
    """Whether a query is short enough to be memoized."""
    return len(query_string) <= _SHORT_QUERY


def parse_query(query_string: bytes, into: type[S]) -> S:
    try:
        pairs = parse_qsl(query_string.decode(), keep_blank_values=True, errors="strict")
    except UnicodeDecodeError:
        raise InvalidRequest("The query is not percent-encoded UTF-8.") from None
    return convert(collect(pairs, into, "parameter"), into)


def collect(pairs: Iterable[tuple[str, str]], into: type[Struct], what: str) -> dict[str, Any]:
    """Gather the values for the fields of `into`. `what` is an error's word for a field."""
    repeatable = _repeatable_fields(into)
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
        raise _validation_error(error, into) from None


async def read_json(exchange: Exchange, into: type[S]) -> S:
    """Parse the body as JSON. Content-Type is ignored, since curl sends a form's by default."""
    body = bytearray()
    _check_json_size(exchange.body.size or 0)
    async with aclosing(verified_body(exchange)) as chunks:
        async for chunk in chunks:
            body += chunk
            _check_json_size(len(body))
    try:
        return msgspec.convert(_JSON.decode(decode_text(bytes(body)).strip() or "{}"), into)
    except msgspec.ValidationError as error:
        raise _validation_error(error, into) from None
    except (msgspec.DecodeError, RecursionError) as error:
        cause = str(error).removeprefix("JSON is malformed: ")
        raise InvalidRequest(f"The body is not valid JSON: {cause}.") from None
    except UnicodeError:
        raise InvalidRequest("The body is not JSON in UTF-8 or UTF-16.") from None


def unknown(what: str, name: str, known: tuple[str, ...]) -> InvalidRequest:
    """Make the error for an unknown name, with a suggestion if it looks like a typo."""
    if suggestion := suggest_name(name[:_MAX_QUOTED], known):
        hint = f"Did you mean `{suggestion}`?"
    else:
        hint = f"This operation takes {', '.join(known) or 'none'}."
    return InvalidRequest(f"Unknown {what} `{name[:_MAX_QUOTED]}`. {hint}")


def _drop_unknown(query_string: bytes, into: type[Struct]) -> bytes:
    """Drop unknown parameters before decoding, since those of a mail tracker may not be UTF-8."""
    pairs, known = query_string.split(b"&"), into.__struct_fields__
    return b"&".join(p for p in pairs if unquote(p.partition(b"=")[0]) in known)


def _check_json_size(size: int) -> None:
    if size > MAX_JSON_SIZE:
        raise TooLarge(f"A JSON body may have {MAX_JSON_SIZE} bytes at most.")


def _validation_error(error: msgspec.ValidationError, into: type[Struct]) -> InvalidRequest:
    """Reword msgspec's message for the API's users."""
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
def _repeatable_fields(struct: type[Struct]) -> frozenset[str]:
    kinds = _field_types(struct).items()
    return frozenset(name for name, kind in kinds if isinstance(kind, inspect.VarTupleType))
