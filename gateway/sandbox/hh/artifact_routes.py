"""The artifact calls: list, conditions, upload, edit and delete."""

import math
from typing import Any
from urllib.parse import unquote

from gateway.sandbox.base.blobs import StoredFile
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.forms import read_form
from gateway.sandbox.base.replies import MalformedBody, Refusal, Reply, json_reply
from gateway.sandbox.hh.errors import refusal
from gateway.sandbox.hh.images import ImageHost
from gateway.sandbox.hh.state import KINDS, Artifacts, User, recognise_format
from gateway.sandbox.hh.switches import HhSwitches

STATE_NAMES = {"processing": "В обработке", "ok": "Готово", "failed": "Ошибка обработки"}


class ArtifactRoutes:
    def __init__(self, artifacts: Artifacts, images: ImageHost, switches: HhSwitches) -> None:
        self._artifacts = artifacts
        self._images = images
        self._switches = switches

    async def list_kind(self, exchange: Exchange, user: User) -> Reply:
        self._artifacts.settle()
        files = user.artifacts[exchange.params["kind"]]
        page, per_page = 0, len(files)
        if (cap := self._switches.page_size) is not None:
            page = _number(exchange, "page", default=0, minimum=0)
            per_page = min(_number(exchange, "per_page", default=cap, minimum=1), cap)
        positions = range(len(files))[:: -1 if self._switches.newest_first else 1]
        shown = (files[index] for index in positions[page * per_page : (page + 1) * per_page])
        return json_reply(
            {
                "items": [self._item(file) | self._description(file) for file in shown],
                "found": len(files),
                "page": page,
                "pages": math.ceil(len(files) / per_page) if files else 1,
                "per_page": per_page,
            }
        )

    async def conditions(self, exchange: Exchange, user: User) -> Reply:
        counters = self._counters(user, exchange.params["kind"])
        return json_reply({"fields": self._field_rules(), "counters": counters})

    async def legacy_conditions(self, _: Exchange, user: User) -> Reply:
        counters = {kind: self._counters(user, kind) for kind in KINDS}
        return json_reply(self._field_rules() | {"counters": counters})

    async def upload(self, exchange: Exchange, user: User) -> Reply:
        try:
            form = await read_form(exchange)
        except MalformedBody:
            raise self._bad_field("file") from None
        part, kind = form.only_file(), form.fields.get("type")
        description = form.fields.get("description", "")
        if part is None:
            raise self._bad_field("file")
        if kind is None or kind not in KINDS:
            raise self._bad_field("type")
        if self._too_long(description):
            raise self._bad_field("description")
        if part.blob.size > self._switches.max_size:
            status = 400 if self._switches.legacy_errors else 413
            raise refusal(status, "artifacts", "image_too_large")
        content_type = recognise_format(part.blob)
        if content_type is None or content_type not in self._switches.mime_types:
            raise refusal(400, "artifacts", "unknown_format")
        if len(user.artifacts[kind]) >= self._switches.quota:
            raise refusal(400, "artifacts", "limit_exceeded")
        fields = {"description": description} if description and kind == "portfolio" else {}
        file = self._artifacts.add(
            user, kind, part.filename, content_type, part.blob.keep(), fields
        )
        self._artifacts.start_processing(file)
        return json_reply(self._item(file), 201)

    async def edit(self, exchange: Exchange, user: User) -> Reply:
        try:
            description = (await read_form(exchange)).fields.get("description")
        except MalformedBody:
            description = None
        file = self._require_artifact(exchange, user)
        if file.parent == "photo":
            return self._edit_photo()
        if description is None:
            raise refusal(400, "bad_argument", "description", reason="invalid")
        if self._too_long(description):
            raise refusal(400, "bad_argument", "description", reason="too_long_value")
        if description or self._switches.empty_description_clears:
            file.fields["description"] = description or None
        return Reply(204)

    async def delete(self, exchange: Exchange, user: User) -> Reply:
        self._artifacts.remove(self._require_artifact(exchange, user))
        return Reply(204)

    def _edit_photo(self) -> Reply:
        status = self._switches.edit_photo_status
        if status == 204:
            return Reply(204)
        raise refusal(status, "not_found" if status == 404 else "bad_argument")

    def _require_artifact(self, exchange: Exchange, user: User) -> StoredFile:
        if file := self._artifacts.find(unquote(exchange.params["id"]), user):
            return file
        raise refusal(404, "not_found")

    def _item(self, file: StoredFile) -> dict[str, Any]:
        state = {"id": file.fields["state"], "name": STATE_NAMES.get(file.fields["state"], "")}
        return {"id": file.vendor_id, "state": state, **self._images.urls(file)}

    def _description(self, file: StoredFile) -> dict[str, Any]:
        text, blank = file.fields["description"], self._switches.blank_description
        if file.parent == "photo" or (not text and blank == "absent"):
            return {}
        return {"description": text or ("" if blank == "empty" else None)}

    def _counters(self, user: User, kind: str) -> dict[str, int]:
        return {"max": self._switches.quota, "uploaded": len(user.artifacts[kind])}

    def _field_rules(self) -> dict[str, Any]:
        switches = self._switches
        longest = switches.max_description_length
        return {
            "description": {"min_length": 0, "max_length": longest, "required": False},
            "file": {
                "max_size": switches.max_size,
                "mime_type": switches.mime_types,
                "required": True,
            },
            "type": {"required": True},
        }

    def _too_long(self, description: str) -> bool:
        counted = description.encode() if self._switches.description_counts_bytes else description
        return len(counted) > self._switches.max_description_length

    def _bad_field(self, name: str) -> Refusal:
        return refusal(400, "bad_argument" if self._switches.legacy_errors else "artifacts", name)


def _number(exchange: Exchange, name: str, *, default: int, minimum: int) -> int:
    text = exchange.query.get(name, str(default))
    if not text.isdecimal() or int(text) < minimum:
        raise refusal(400, "bad_argument", name)
    return int(text)
