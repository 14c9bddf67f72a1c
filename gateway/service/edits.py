"""Writes that carry no content: update, delete, folders and links."""

from collections.abc import Sequence

from msgspec.structs import replace

from adapters.errors import InvalidRequest
from adapters.ids import Ref
from adapters.model import Attachment, Changes
from adapters.names import clean_name
from gateway.runtime.connection import Connection
from gateway.service.writing import fields


async def update(
    connection: Connection, ref: Ref, changes: Changes, if_match: Sequence[str] | None = None
) -> Attachment:
    given = {name: value or None for name, value in changes.given().items()}
    if not given:
        raise InvalidRequest("The body names no field to change.")
    capabilities = connection.capabilities
    if "name" in given and "name" in capabilities.update_fields:
        given["name"] = clean_name(given["name"] or "")
    fields.check_fields(connection, ref.parent, given, capabilities.update_fields)
    if "parent" in given:
        given["parent"] = connection.parse_parent(given["parent"] or "")
    if description := given.get("description"):
        limits = await fields.live_limits(connection, ref.parent)
        fields.check_length("description", description, limits.max_description_length)
    parents = (ref.parent, given.get("parent") or ref.parent)
    # Where an update sends the content again, an unlocked one could undo a replace.
    async with connection.lock(ref.id), connection.changing(*parents, whole_tree=ref.is_folder):
        return await connection.adapter.update(ref, replace(changes, **given))


async def delete(
    connection: Connection,
    ref: Ref,
    *,
    force: bool,
    recursive: bool,
    if_match: Sequence[str] | None = None,
) -> None:
    whole_tree = ref.is_folder or (recursive and connection.capabilities.folders)
    async with connection.lock(ref.id), connection.changing(ref.parent, whole_tree=whole_tree):
        await connection.adapter.delete(ref, force=force, recursive=recursive)


def check_folder(connection: Connection, parent: str, name: str) -> tuple[str, str]:
    connection.require(connection.capabilities.folders, "folders")
    return connection.parse_parent(parent), clean_name(name)


async def create_folder(connection: Connection, parent: str, name: str) -> Attachment:
    async with connection.changing(parent):
        return await connection.adapter.create_folder(parent, name)


async def set_link(connection: Connection, ref: Ref, target: str, *, linked: bool) -> None:
    connection.require(connection.capabilities.links, "links")
    target = connection.adapter.parse_target(target)
    # Linking reads the target's links and then writes them, so it must be alone in doing so.
    async with connection.lock("links", target, need_store=True), connection.changing():
        await connection.adapter.set_link(ref, target, linked=linked)
