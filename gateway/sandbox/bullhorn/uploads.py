"""Reads and checks the body of an upload or update, in its raw or its base64 form."""

from dataclasses import dataclass
from typing import Any

from gateway.sandbox.base.blobs import Blob
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.forms import read_form
from gateway.sandbox.bullhorn.base64_json import read_upload
from gateway.sandbox.bullhorn.errors import refusal
from gateway.sandbox.bullhorn.schema import ENTITIES
from gateway.sandbox.bullhorn.state import extension_of
from gateway.sandbox.bullhorn.switches import BullhornSwitches

_COLUMNS = ENTITIES["CandidateFileAttachment"]
_REQUIRED = ("externalID", "fileType", "name")
_OPTIONAL = (
    "contentType",
    "contentSubType",
    "description",
    "type",
    "fileExtension",
    "distribution",
)
_DOCUMENTED = {*_REQUIRED, *_OPTIONAL, "fileContent"} - {"contentSubType", "distribution"}


@dataclass(slots=True)
class Upload:
    name: str
    content_type: str | None
    blob: Blob
    # The fields that the client sent, plus `fileExtension`.
    fields: dict[str, Any]
    says_private: bool = False


async def receive(exchange: Exchange, switches: BullhornSwitches) -> Upload:
    if "raw" in exchange.params:
        given, blob = await _read_raw(exchange, switches)
    else:
        given, content = await read_upload(exchange)
        if content is None:
            raise refusal(400, "Missing required field 'fileContent'.")
        blob = content
        if switches.refuse_undocumented_fields and (unknown := given.keys() - _DOCUMENTED):
            raise refusal(400, f"Unrecognized field '{min(unknown)}'.")
    fields = _known_fields(given)
    _check_file(fields["name"], blob.size, switches)
    if "/" in (fields.get("contentType") or ""):
        fields["contentType"], _, fields["contentSubType"] = fields["contentType"].partition("/")
    fit_to_columns(fields, switches)
    name = fields.pop("name")
    halves = fields.pop("contentType", None), fields.pop("contentSubType", None)
    fields["fileExtension"] = fields.get("fileExtension") or extension_of(name)[:10]
    fields["fileType"] = fields["fileType"].ljust(15)
    return Upload(
        name, "/".join(filter(None, halves)) or None, blob, fields, given.get("isPrivate") is True
    )


async def _read_raw(exchange: Exchange, switches: BullhornSwitches) -> tuple[dict[str, Any], Blob]:
    part = (await read_form(exchange)).only_file()
    if part is None:
        raise refusal(400, "Expected exactly one file part, named 'file'.")
    given = dict(exchange.query)
    if switches.part_filename_wins or "name" not in given:
        given["name"] = part.filename
    if part.content_type:
        given.setdefault("contentType", part.content_type)
    return given, part.blob


def _known_fields(given: dict[str, Any]) -> dict[str, Any]:
    fields = {name: given[name] for name in _REQUIRED + _OPTIONAL if name in given}
    for name in _REQUIRED:
        if not fields.get(name):
            raise refusal(400, f"Missing required field '{name}'.")
    for name, value in fields.items():
        if not isinstance(value, str | None):
            raise refusal(400, f"Field '{name}' must be a string.")
    if fields["fileType"] != "SAMPLE":
        raise refusal(400, "Field 'fileType' must be SAMPLE.")
    return fields


def _check_file(name: str, size: int, switches: BullhornSwitches) -> None:
    if set(name) & set(switches.refused_name_characters):
        raise refusal(400, "Invalid characters in file name!")
    if name.lower().endswith(switches.refused_extensions):
        raise refusal(400, "This file extension is not supported.")
    if switches.max_size is not None and size > switches.max_size:
        raise refusal(switches.too_large_status, "The file exceeds the maximum size.")
    if size == 0 and switches.refuse_empty_files:
        raise refusal(400, "The file is empty.")


def fit_to_columns(fields: dict[str, Any], switches: BullhornSwitches) -> None:
    for name, value in fields.items():
        limit = _COLUMNS[name].max_length
        if value is not None and value != value[:limit]:
            if switches.overlong_values == "refuse":
                raise refusal(400, f"Field '{name}' is longer than {limit} characters.")
            fields[name] = value[:limit]
