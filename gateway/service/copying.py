"""Copies a file between any two connections, as a stream."""

from contextlib import AsyncExitStack
from typing import Annotated

from msgspec import Meta
from msgspec.structs import asdict, replace

from adapters.errors import InvalidRequest, Unsupported
from adapters.ids import Ref
from adapters.model import Attachment, Limits
from adapters.names import clean_name, composed
from gateway.runtime.connection import Connection, count_transfer
from gateway.service.downloads import get_file, open_file
from gateway.service.reads import cached_attachment
from gateway.service.uploads import upload_file
from gateway.service.writing import fields
from gateway.service.writing.fields import OPTIONAL_FIELDS, Upload, check_upload
from gateway.service.writing.idempotency import KeyRecord, Outcome, key_record
from gateway.transfer import media_types
from gateway.transfer.content import UploadSource, check_size


class Copy(Attachment, kw_only=True):
    """The new attachment."""

    dropped_fields: Annotated[
        list[str], Meta(description="The source's metadata that the target cannot hold.")
    ]


def check_destination(target: Connection, destination: Upload) -> Upload:
    if destination.name is not None:
        return check_upload(target, destination)
    return replace(destination, parent=target.parse_parent(destination.parent))


async def copy_file(
    source: Connection,
    ref: Ref,
    target: Connection,
    destination: Upload,
    caller: str = "",
    key: str | None = None,
    *,
    allow_public: bool = False,
    make_public: bool = False,
) -> Outcome:
    """Copy a file, and return a `Copy` as JSON. `key` is the caller's Idempotency-Key.

    The copy of a private file is private. `allow_public` accepts a public copy if the target cannot
    keep it private, and `make_public` asks for a public one.
    """
    # The record is kept on the side that uses the caller's vendor token, if there is one.
    record = key_record(target if target.tenant and not source.tenant else source, caller, key)
    # A flag is left out when false, so that a repeat still matches an earlier release's record.
    flags = ["allow_public"] if allow_public else []
    flags += ["make_public"] if make_public else []
    request = ("copy", source.name, ref, target.name, destination.parameters(), *flags)
    if record is not None and (outcome := await record.replay(request)):
        return outcome
    # A file may have been made private since the cache saw it.
    cached = await cached_attachment(source, ref)
    file = await get_file(source, ref, refresh=cached is None or cached.private is not None)
    inherits_privacy = bool(file.private) and not destination.private and not make_public
    if inherits_privacy and "private" in target.capabilities.upload_fields:
        try:
            return await _copy(
                source, file, target, replace(destination, private=True), record, request
            )
        except Unsupported:  # the target's tenant ignores the private flag
            if not allow_public:
                raise
    elif inherits_privacy and not allow_public:
        raise Unsupported(
            'The file is private, and its copy would not be. Send "allow_public": true to copy it.'
        )
    return await _copy(source, file, target, destination, record, request)


async def _copy(
    source: Connection,
    file: Attachment,
    target: Connection,
    destination: Upload,
    record: KeyRecord | None,
    request: object,
) -> Outcome:
    keeps_names = "name" in target.capabilities.upload_fields
    name = destination.name or (
        _usable_name(source.adapter.file_name(file)) if keeps_names else None
    )
    same_path = composed(file.parent + file.name) == composed(f"{destination.parent}{name}")
    onto_itself = same_path and source.name == target.name
    if onto_itself and destination.on_conflict == "replace" and target.capabilities.unique_names:
        raise InvalidRequest("A file cannot replace itself.")
    check_upload(target, replace(destination, name=name))
    check_size(file.size, target.max_upload_size)
    limits = await fields.check_capacity(target, destination.parent, file.size)
    if listed_type := media_types.essence(file.content_type):
        fields.accepted_type(limits, listed_type)
    carried = {
        field: value
        for field in OPTIONAL_FIELDS
        if (value := getattr(file, field))
        and _fits(target, destination.parent, limits, field, value)
    }
    dropped = [field for field in OPTIONAL_FIELDS if getattr(file, field) and field not in carried]
    had_name = destination.name or "name" in source.capabilities.upload_fields
    if had_name and not keeps_names:
        dropped.insert(0, "name")

    def to_result(stored: Attachment) -> Copy:
        source.monitor.downloaded.inc(stored.size or 0)
        lost_privacy = ["private"] if file.private and not stored.private else []
        return Copy(**asdict(stored), dropped_fields=dropped + lost_privacy)

    async with AsyncExitStack() as stack:
        with count_transfer(source, target):  # the upload counts the transfer from here on
            opened = await stack.enter_async_context(open_file(source, file, None, None))
        upload = replace(
            destination,
            # If the source keeps no names, only the download tells the name's extension.
            name=name and (destination.name or _usable_name(opened.info.name)),
            content_type=media_types.essence(opened.info.content_type),
            **carried,
        )
        content = UploadSource(lambda: opened.chunks, opened.info.size)
        return await upload_file(
            target,
            upload,
            content,
            record,
            request=request,
            copied_from=[source],
            to_result=to_result,
        )


def _usable_name(name: str) -> str:
    try:
        return clean_name(name)
    except InvalidRequest as error:
        raise InvalidRequest(f"Give the copy a `name`. The source's {error.detail}") from None


def _fits(target: Connection, parent: str, limits: Limits, field: str, value: str) -> bool:
    try:
        fields.check_fields(target, parent, {field: value}, target.capabilities.upload_fields)
        if field == "description":
            fields.check_length(field, value, limits.max_description_length)
    except (Unsupported, InvalidRequest):
        return False
    return True
