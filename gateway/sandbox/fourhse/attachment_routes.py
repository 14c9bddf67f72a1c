"""The calls on one file or folder: view, create, update and delete."""

import asyncio
import posixpath
from pathlib import PurePosixPath
from urllib.parse import quote

from gateway.sandbox.base.blobs import type_from_name
from gateway.sandbox.base.downloads import file_reply
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.forms import FilePart, read_form
from gateway.sandbox.base.replies import Refusal, Reply, html_reply, json_reply
from gateway.sandbox.fourhse.errors import refusal
from gateway.sandbox.fourhse.records import identity, record
from gateway.sandbox.fourhse.state import File, Folder, Link, Node, Tree, resolve, with_slash
from gateway.sandbox.fourhse.storage import ObjectStore
from gateway.sandbox.fourhse.switches import FourHseSwitches


def named_id(exchange: Exchange) -> str:
    """Return the `id` argument, which Yii takes from the route or from the query."""
    if value := exchange.params.get("id") or exchange.query.get("id"):
        return value
    raise refusal(400, "Missing required parameters: id")


class AttachmentRoutes:
    def __init__(self, tree: Tree, store: ObjectStore, switches: FourHseSwitches) -> None:
        self._tree = tree
        self._store = store
        self._switches = switches

    async def get(self, exchange: Exchange) -> Reply:
        node = self._require_node(exchange)
        if isinstance(node, Folder) and self._switches.folder_view_status != 200:
            raise refusal(self._switches.folder_view_status, "Not a file")
        return json_reply(record(node, self._switches))

    async def download(self, exchange: Exchange) -> Reply:
        file = self._require_node(exchange)
        if not isinstance(file, File):
            raise refusal(400, "A folder cannot be downloaded.")
        if self._switches.redirect_downloads:
            return Reply(302, {"Location": self._store.signed_url(file)})
        reply = file_reply(exchange, file.blob, file.content_type, self._switches)
        mode = "inline" if exchange.query.get("mode") == "inline" else "attachment"
        reply.headers["Content-Disposition"] = f"{mode}; filename*=utf-8''{quote(file.name)}"
        return reply

    async def create(self, exchange: Exchange) -> Reply:
        form = await read_form(exchange)
        part = next((part for part in form.files if part.field_name == "file"), None)
        if part is not None and self._is_oversized(part):
            if not self._switches.drop_oversized_file:
                raise self._too_large()
            part = None
        if not form.fields.get("path"):
            raise refusal(400, "Missing required parameters: path")
        folder = exchange.params.get("id") or exchange.query.get("id", "")
        if not folder and self._switches.create_is_a_folder:
            folder = "create"
        path = resolve(f"{folder}/{form.fields['path']}")
        existing = self._tree.find(path)
        replaces = isinstance(existing, File) and part and form.fields.get("replace") == "1"
        if existing is not None and not replaces:
            raise refusal(409, "Destination path already exists")
        await self._pause_after_name_check()
        self._prepare_folder_for(path)
        if isinstance(self._tree.find(path), File if part is None else Folder):
            raise refusal(500, "Failed to create for unknown reason")
        node = self._tree.make_folder(path) if part is None else self._store_file(path, part)
        if replaces and not self._switches.replace_keeps_links:
            self._tree.unlink_below(path)
        return json_reply(record(node, self._switches), self._switches.create_status)

    async def update(self, exchange: Exchange) -> Reply:
        wanted = (await exchange.json()).get("path")
        if not wanted or not isinstance(wanted, str):
            raise refusal(400, "Missing required parameters: path")
        node, target = self._find_by_path(named_id(exchange)), resolve(wanted)
        if node is None:
            raise refusal(404, "Attachment not found")
        if self._tree.find(target) is not None:
            raise refusal(409, "Destination path already exists")
        if target.startswith(with_slash(node.path)):
            raise refusal(500, "Unable to rename file or folder")
        source = node.path
        await self._pause_after_name_check()
        overwritten = self._tree.find(target)
        if self._tree.find(source) is not node or isinstance(overwritten, Folder):
            raise refusal(500, "Unable to rename file or folder")
        self._prepare_folder_for(target)
        if overwritten is not None:
            self._tree.remove(overwritten)
        self._tree.move(node, target, with_links=self._switches.links_follow_rename)
        return json_reply(identity(node, self._switches))

    async def delete(self, exchange: Exchange) -> Reply:
        node = self._find_by_path(named_id(exchange))
        if node is None:
            if (status := self._switches.delete_missing_status) < 300:
                return _deleted(status)
            raise refusal(status, "Attachment not found")
        if node is self._tree.root:
            raise refusal(403, "The root folder cannot be deleted.")
        if self._switches.delete_is_invalid == "error":
            raise refusal(400, "Id is invalid.")
        if self._switches.delete_is_invalid == "fields":
            return json_reply([{"field": "id", "message": "Id is invalid."}], 400)
        links = self._tree.links_below(node.path)
        # PHP takes the text "false" for true, so any value forces.
        if "force" not in exchange.query and (links or self._switches.always_preview):
            return self._preview(links)
        self._tree.remove(node)
        return _deleted(self._switches.delete_status)

    async def _pause_after_name_check(self) -> None:
        if self._switches.name_check_delay:
            await asyncio.sleep(self._switches.name_check_delay)

    def _require_node(self, exchange: Exchange) -> Node:
        name = named_id(exchange)
        if node := self._tree.by_id.get(name) or self._find_by_path(name):
            return node
        raise refusal(404, "Attachment not found")

    def _find_by_path(self, path: str) -> Node | None:
        node = self._tree.find(resolve(path))
        if isinstance(node, Folder) and self._switches.exact_folder_paths:
            return node if identity(node, self._switches)["attachment_path"] == path else None
        return node

    def _is_oversized(self, part: FilePart) -> bool:
        limit = self._switches.max_size
        return limit is not None and part.blob.size > limit

    def _too_large(self) -> Refusal:
        if self._switches.too_large_from == "proxy":
            return Refusal(html_reply("413 Request Entity Too Large", 413))
        if self._switches.too_large_from == "php":
            return refusal(400, "Missing required parameters: path")
        return refusal(413, "File size is too large")

    def _prepare_folder_for(self, path: str) -> None:
        folder = posixpath.dirname(path)
        if isinstance(self._tree.find(folder), Folder):
            return
        above = (self._tree.find(str(each)) for each in PurePosixPath(path).parents)
        if self._switches.below_file_status and any(isinstance(node, File) for node in above):
            raise refusal(self._switches.below_file_status, "Not a directory")
        if self._switches.missing_parent != "create":
            raise refusal(self._switches.missing_parent, "Destination folder not found")
        try:
            self._tree.make_folder(folder)
        except NotADirectoryError:
            raise refusal(500, "Failed to create for unknown reason") from None

    def _store_file(self, path: str, part: FilePart) -> File:
        declared = part.content_type if self._switches.mimetype_from == "part" else None
        return self._tree.put_file(path, declared or type_from_name(path), part.blob.keep(), {})

    def _preview(self, links: list[Link]) -> Reply:
        shape, status = self._switches.preview_shape, self._switches.preview_status
        message = "The attachment has related entities."
        if shape == "error":
            return refusal(status, message).reply
        if shape == "none":
            return Reply(status)
        bodies: dict[str, object] = {
            "empty": {},
            "array": links,
            "object": {"EntityAttachment": links},
            "count": {"certificates": str(len(links)), "actions": []},
            "first": {"entity_id": links[0].entity_id if links else None, "data": []},
            "errors": {"message": message, "errors": []},
        }
        return json_reply(bodies[shape], status)


def _deleted(status: int) -> Reply:
    return Reply(204) if status == 204 else json_reply(True, status)
