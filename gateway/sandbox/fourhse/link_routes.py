"""The entity-attachment calls, which tie files to certificates, offices and the like."""

import re
from dataclasses import asdict

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, json_reply
from gateway.sandbox.fourhse.attachment_routes import named_id
from gateway.sandbox.fourhse.errors import field_refusal, refusal
from gateway.sandbox.fourhse.paging import page_reply
from gateway.sandbox.fourhse.state import File, Link, Tree, resolve
from gateway.sandbox.fourhse.switches import FourHseSwitches

_UUID = re.compile(r"[0-9a-f]{8}(-[0-9a-f]{4}){3}-[0-9a-f]{12}", re.IGNORECASE)


class LinkRoutes:
    def __init__(self, tree: Tree, switches: FourHseSwitches) -> None:
        self._tree = tree
        self._switches = switches

    async def index(self, exchange: Exchange) -> Reply:
        asked = await exchange.json()
        wanted = asked.get("filter") or {}
        if not isinstance(wanted, dict) or not set(wanted) <= set(Link.__annotations__):
            raise field_refusal("filter", "Unknown filter attribute.")
        entity_id = exchange.query.get("entity_id") or asked.get("entity_id")
        if not (entity_id := entity_id or wanted.get("entity_id")):
            raise refusal(400, "Missing required parameters: entity_id")
        links = [
            link
            for link in self._tree.links.values()
            if link.entity_id == entity_id
            and all(getattr(link, name) == value for name, value in wanted.items())
        ]
        if (order := asked.get("sort")) in ("attachment_path", "-attachment_path"):
            links.sort(key=lambda link: link.attachment_path, reverse=order[0] == "-")
        return page_reply(links, asdict, asked, self._switches)

    async def view(self, exchange: Exchange) -> Reply:
        return json_reply(self._require_link(exchange))

    async def create(self, exchange: Exchange) -> Reply:
        given = await exchange.json()
        switches = self._switches
        entity_id = str(given.get("entity_id"))
        file = self._tree.find(resolve(str(given.get("attachment_path") or "")))
        if not _UUID.fullmatch(entity_id):
            raise field_refusal("entity_id", "Entity ID must be a UUID.")
        if not isinstance(file, File):
            raise field_refusal("attachment_path", "The file does not exist.")
        if entity_id not in self._tree.entities and switches.unknown_entity_status is not None:
            raise field_refusal("entity_id", "Entity not found.", switches.unknown_entity_status)
        link_id = str(given.get("entity_attachment_id") or "")
        linked = any(link.entity_id == entity_id for link in self._tree.links_below(file.path))
        if link_id in self._tree.links or (linked and not switches.allow_duplicate_links):
            message = "This link has already been taken."
            raise field_refusal("attachment_id", message, switches.duplicate_link_status)
        return json_reply(self._tree.link(entity_id, file.path, link_id), switches.create_status)

    async def delete(self, exchange: Exchange) -> Reply:
        del self._tree.links[self._require_link(exchange).entity_attachment_id]
        return Reply(204)

    def _require_link(self, exchange: Exchange) -> Link:
        if link := self._tree.links.get(named_id(exchange)):
            return link
        raise refusal(404, "Object not found")
