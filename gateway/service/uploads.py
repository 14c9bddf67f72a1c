"""Storing new files and new content."""

import asyncio
from collections.abc import Sequence
from contextlib import suppress
from typing import Literal

from msgspec import Struct
from msgspec.structs import replace

from adapters.errors import AlreadyExists, GatewayError, InvalidRequest, NotAFolder, Unsupported
from adapters.ids import Ref
from adapters.model import Attachment, NewFile
from adapters.names import clean_name, numbered
from gateway.locks.path_locks import PathTaken
from gateway.runtime.connection import Connection
from gateway.service.writing import fields
from gateway.service.writing.locking import arriving, lock_attachment, lock_name, require_version
from gateway.service.writing.post_write_hooks import post_write_hooks
from gateway.transfer import media_types
from gateway.transfer.content import Incoming

OnConflict = Literal["fail", "replace", "rename"]
OPTIONAL_FIELDS = ("description", "category", "external_id")

_MAX_RENAMES = 1000
_FIRST_POLL_SECONDS = 0.2
_LONGEST_POLL_SECONDS = 2


class Upload(Struct, frozen=True, kw_only=True):
    parent: str
    name: str | None = None
    content_type: str | None = None  # None: to be worked out
    description: str | None = None
    category: str | None = None
    external_id: str | None = None
    on_conflict: OnConflict = "fail"
    wait: float = 0


def check_upload(connection: Connection, upload: Upload) -> Upload:
    """Return the upload in canonical form, or refuse it. The vendor is not called."""
    allowed = connection.capabilities.upload_fields
    parent = connection.parse_parent(upload.parent)
    name = None if upload.name is None else clean_name(upload.name)
    values = {field: value for field in OPTIONAL_FIELDS if (value := getattr(upload, field))}
    if "name" in allowed:
        if name is None:
            raise InvalidRequest("`name` is required: give it in the query or as the filename.")
        values["name"] = name
    fields.check_fields(connection, parent, values, allowed)
    return replace(upload, parent=parent, name=name)


async def store_file(connection: Connection, upload: Upload, content: Incoming) -> Attachment:
    limits = await fields.check_room(connection, upload.parent, content.size)
    fields.check_length("description", upload.description, limits.max_description_length)
    name = upload.name or ""
    content_type = media_types.essence(upload.content_type) or media_types.detect(
        name, await content.head()
    )
    file = NewFile(
        parent=upload.parent,
        name=name,
        content_type=fields.accepted_type(limits, content_type),
        **{field: getattr(upload, field) or None for field in OPTIONAL_FIELDS},
    )
    await _await_verdict(connection, content)
    if connection.capabilities.unique_names:
        attachment = await _store_uniquely(connection, file, content, upload.on_conflict)
    else:
        async with (
            arriving(connection, file.parent, content),
            post_write_hooks(connection, Ref(file.parent, "")) as done,
        ):
            attachment = done.created(await connection.adapter.upload(file, content))
    connection.monitor.uploaded.inc(content.size)
    if upload.wait and attachment.status == "processing":
        async with connection.changing(file.parent):
            return await _await_processing(connection, attachment, upload.wait)
    return attachment


def check_replaceable(connection: Connection, ref: Ref) -> None:
    connection.require(connection.capabilities.replace_content, "replacing a file's content")
    if ref.is_folder:
        raise Unsupported("A folder has no content to replace.")


async def replace_content(
    connection: Connection,
    ref: Ref,
    content_type: str | None,
    content: Incoming,
    if_match: Sequence[str] | None = None,
) -> Attachment:
    await _await_verdict(connection, content)
    async with lock_attachment(connection, ref, need_store=if_match is not None) as turn:
        if if_match is None:
            current = await connection.adapter.get(ref)
        else:
            current = await require_version(connection, ref, if_match)
            content.before_last_chunk = turn.confirm
        content_type = media_types.essence(content_type) or media_types.detect(
            current.name, await content.head(), current.content_type
        )
        async with post_write_hooks(connection, ref) as done:
            stored = done.replaced(await connection.adapter.replace(current, content_type, content))
    connection.monitor.uploaded.inc(content.size)
    return stored


async def _await_verdict(connection: Connection, content: Incoming) -> None:
    """A lax vendor may keep the start of a file, so what the spool holds is scanned first."""
    if connection.scanner is not None and content.replayable:
        await content.finish()


async def _store_uniquely(
    connection: Connection, file: NewFile, content: Incoming, on_conflict: OnConflict
) -> Attachment:
    renaming = on_conflict == "rename"
    # Trying costs one call less than looking first, but a large body can be tried only once.
    look_first = on_conflict == "replace" or not content.replayable
    for number in range(1, 1 + (_MAX_RENAMES if renaming else 2)):
        named = replace(file, name=numbered(file.name, number)) if renaming and number > 1 else file
        try:
            async with lock_name(connection, Ref(file.parent, named.name), if_untaken=renaming):
                if stored := await _store_as(connection, named, content, on_conflict, look_first):
                    return stored
            if not renaming:
                break
        except PathTaken:
            continue
        except NotAFolder:
            raise
        except AlreadyExists:
            if on_conflict == "fail" or content.spent:
                break
            look_first = True
    raise AlreadyExists(
        "This name is taken in the folder. Choose another, or set `on_conflict` to rename or, "
        "for a file, to replace."
    )


async def _store_as(
    connection: Connection,
    file: NewFile,
    content: Incoming,
    on_conflict: OnConflict,
    look_first: bool,
) -> Attachment | None:
    """None if the look shows that the name is taken."""
    adapter = connection.adapter
    existing = await adapter.find(file.parent, file.name) if look_first else None
    if existing is None:
        async with post_write_hooks(connection, Ref(file.parent, file.name)) as done:
            return done.created(await adapter.upload(file, content))
    if on_conflict == "replace" and existing.kind == "file":
        async with connection.lock(existing.id), post_write_hooks(connection, existing.ref) as done:
            return done.replaced(await adapter.replace(existing, file.content_type, content))
    return None


async def _await_processing(
    connection: Connection, attachment: Attachment, seconds: float
) -> Attachment:
    pause = _FIRST_POLL_SECONDS
    with suppress(TimeoutError):
        async with asyncio.timeout(seconds):
            while attachment.status == "processing":
                await asyncio.sleep(pause)
                pause = min(pause * 2, _LONGEST_POLL_SECONDS, seconds / 4)
                with suppress(GatewayError):  # the upload stands, whatever this read does
                    attachment = await connection.adapter.get(attachment.ref)
    return attachment
