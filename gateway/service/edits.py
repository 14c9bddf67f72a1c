"""Writes that carry no content: update, delete, folders and links."""

from collections.abc import Mapping, Sequence

import msgspec
from msgspec.structs import replace

from adapters.errors import InvalidRequest
from adapters.ids import Ref
from adapters.model import Attachment, Changes
from adapters.names import clean_name, composed
from gateway.locks.lease import require_leases
from gateway.runtime.connection import Connection
from gateway.service.reads import cached_attachment, require_version
from gateway.service.writing import fields
from gateway.service.writing.folders import contents_of, require_no_recent_contents
from gateway.service.writing.idempotency import Commit, Outcome, run_once
from gateway.service.writing.locking import lock_attachment, lock_name
from gateway.service.writing.post_write_hooks import MAX_NOTED_CONTENTS, post_write_hooks
from gateway.service.writing.reconciliation import Reconciliation, sent_folder


async def update(
    connection: Connection, ref: Ref, changes: Changes, if_match: Sequence[str] | None = None
) -> Attachment:
    given = {name: None if value == "" else value for name, value in changes.given().items()}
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
    changes, destination = replace(changes, **given), _destination(connection, ref, given)
    if ref.is_folder and composed(destination.parent).startswith(composed(ref.parent + ref.key)):
        raise InvalidRequest("A folder cannot be moved into itself.")
    need_store = if_match is not None or connection.adapter.update_resends_content
    async with lock_attachment(connection, ref, destination, need_store=need_store) as lock:
        current = None if if_match is None else await require_version(connection, ref, if_match)
        contents = []
        if ref.is_folder and (connection.feed or connection.recent_writes):
            limit = None if connection.feed else MAX_NOTED_CONTENTS + 1
            contents = await contents_of(connection, ref, limit)
        # Where ids are paths, a move can put other bytes behind an id, so the revision changes.
        async with post_write_hooks(
            connection,
            ref,
            destination,
            whole_tree=ref.is_folder,
            new_revision=capabilities.unique_names,
        ) as report:
            if current is None:
                return report.updated(ref, await connection.adapter.update(ref, changes), contents)
            if need_store:
                await lock.confirm()
            updated = await connection.adapter.update_known(current, changes)
            return report.updated(ref, updated, contents)


async def delete(
    connection: Connection,
    ref: Ref,
    *,
    force: bool,
    recursive: bool,
    if_match: Sequence[str] | None = None,
) -> None:
    whole_tree = ref.is_folder or (recursive and connection.capabilities.folders)
    need_store = if_match is not None or (ref.is_folder and not recursive)
    async with lock_attachment(connection, ref, need_store=need_store) as lock:
        if if_match is None:
            known = await cached_attachment(connection, ref)
        else:
            known = await require_version(connection, ref, if_match)
        contents = []
        if not recursive:
            await require_no_recent_contents(connection, ref)
        elif ref.is_folder and connection.feed:
            contents = await contents_of(connection, ref, None)
        if need_store:
            await lock.confirm()
        async with post_write_hooks(
            connection, ref, whole_tree=whole_tree, new_revision=False
        ) as report:
            if known is None:
                await connection.adapter.delete(ref, force=force, recursive=recursive)
            else:
                await connection.adapter.delete_known(known, force=force, recursive=recursive)
            report.deleted(ref, contents)


def check_folder(connection: Connection, parent: str, name: str) -> tuple[str, str]:
    connection.require(connection.capabilities.folders, "folders")
    return connection.parse_parent(parent), clean_name(name)


async def create_folder(connection: Connection, parent: str, name: str) -> Attachment:
    ref = Ref(parent, f"{name}/")
    async with lock_name(connection, ref), post_write_hooks(connection, ref) as report:
        return report.created(await connection.adapter.create_folder(parent, name))


async def create_folder_once(
    connection: Connection, parent: str, name: str, caller: str, key: str | None
) -> Outcome:
    """Create a folder under the caller's Idempotency-Key, and return it as JSON."""
    parent, name = check_folder(connection, parent, name)

    async def write(commit: Commit) -> bytes:
        await commit(sent_folder(connection, parent, name))
        return msgspec.json.encode(await create_folder(connection, parent, name))

    request = ("folder", parent, name)
    reconciliation = Reconciliation(connection, fields.Upload(parent=parent, name=name))
    return await run_once(connection, caller, key, request, write, None, reconciliation)


async def set_link(connection: Connection, ref: Ref, target: str, *, linked: bool) -> None:
    connection.require(connection.capabilities.links, "links")
    target = connection.adapter.parse_target(target)
    # Linking reads the target's links and then writes them, so it locks the target. It also locks
    # the attachment, since an unforced delete checks for links and must not miss this one.
    async with (
        lock_attachment(connection, ref),
        connection.lock("links", target, need_store=True),
        connection.changing(),
    ):
        await require_leases()
        await connection.adapter.set_link(ref, target, linked=linked)


def _destination(connection: Connection, ref: Ref, given: Mapping[str, str | None]) -> Ref:
    if not connection.capabilities.unique_names:
        return ref
    name = given.get("name")
    key = ref.key if name is None else f"{name}/" if ref.is_folder else name
    return Ref(given.get("parent") or ref.parent, key)
