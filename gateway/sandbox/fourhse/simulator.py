"""Assembles the 4hse simulator, and lets tests read and change its state."""

import uuid
from dataclasses import asdict
from pathlib import Path
from typing import Any
from urllib.parse import unquote_plus

from gateway.sandbox.base.blobs import Blob, Content, StoredFile, type_from_name
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, html_reply
from gateway.sandbox.base.simulator import Simulator
from gateway.sandbox.fourhse.errors import refusal
from gateway.sandbox.fourhse.lag import IndexLag
from gateway.sandbox.fourhse.routes import build_routes
from gateway.sandbox.fourhse.sign_in import TOKEN_PATH, SignIn
from gateway.sandbox.fourhse.state import File, Folder, Link, Tree, resolve, walk, with_slash
from gateway.sandbox.fourhse.switches import FourHseSwitches
from gateway.sandbox.samples import sample_pdf, sample_png

SAMPLE_ENTITY_ID = "3f2b8c1e-5a47-4d09-9c36-7e1f0a2b4c58"


class FourHseSimulator(Simulator):
    listeners = ("api", "auth", "storage")

    def __init__(self, directory: Path) -> None:
        self._switches = FourHseSwitches()
        super().__init__(directory)
        self._tree = Tree()
        self._lag = IndexLag(self._tree, self._switches)
        self._sign_in = SignIn(self._site, self._switches)
        self.account = self._sign_in.account
        self._routes = build_routes(
            self._site, self._tree, self._sign_in, self._switches, self._lag
        )

    @property
    def switches(self) -> FourHseSwitches:
        return self._switches

    @property
    def api_key(self) -> str:
        return self._sign_in.api_key

    def connection_settings(self) -> dict[str, Any]:
        return self._common_settings() | asdict(self.account)

    def api_key_settings(self) -> dict[str, Any]:
        """Like `connection_settings`, but with the API key in place of the password grant."""
        return self._common_settings() | {"api_key": self.api_key}

    def _common_settings(self) -> dict[str, Any]:
        token_url = self.listener_url("auth") + TOKEN_PATH
        return {"vendor": "4hse", "base_url": self.url, "token_url": token_url, "rate_limit": 0}

    def expire_tokens(self) -> None:
        self._sign_in.access_tokens.clear()

    def revoke_tokens(self) -> None:
        """Expire the refresh tokens too, so that a client must sign in with the password."""
        self.expire_tokens()
        self._sign_in.refresh_tokens.clear()

    def add_parent(self, parent: str) -> None:
        with self._lag.suspended():
            self._tree.make_folder(resolve(parent))

    def add_file(
        self, parent: str, name: str, data: Content, content_type: str | None = None, **fields: Any
    ) -> File:
        path, blob = resolve(f"{parent}/{name}"), Blob.of(self.directory, data)
        with self._lag.suspended():
            return self._tree.put_file(path, content_type or type_from_name(name), blob, fields)

    def remove_file(self, file: StoredFile) -> None:
        with self._lag.suspended():
            self._tree.remove(self._tree.by_id[file.vendor_id])

    def files(self, parent: str | None = None) -> list[File]:
        folder = None if parent is None else with_slash(resolve(parent))
        files = (node for node in walk(self._tree.root) if isinstance(node, File))
        return [file for file in files if folder in (None, file.parent)]

    def folders(self) -> list[str]:
        """Return every folder's path, with its trailing slash."""
        return [with_slash(node.path) for node in walk(self._tree.root) if isinstance(node, Folder)]

    def add_entity(self, entity_id: str | None = None) -> str:
        """Make an entity known, so that files can be linked to it, and return its id."""
        entity_id = entity_id or str(uuid.uuid4())
        self._tree.entities.add(entity_id)
        return entity_id

    def add_link(self, entity_id: str, file: StoredFile) -> Link:
        return self._tree.link(self.add_entity(entity_id), file.parent + file.name)

    def links(self, entity_id: str | None = None) -> list[Link]:
        return [link for link in self._tree.links.values() if entity_id in (None, link.entity_id)]

    def seed(self) -> None:
        project, office = "/projects/demo/", "/projects/demo/offices/Milano/"
        self.add_file(project, "fire-safety-certificate.pdf", sample_pdf("Fire safety certificate"))
        self.add_file(office, "Idoneità sanitaria.pdf", sample_pdf("Idoneità sanitaria"))
        self.add_file(office, "planimetria.png", sample_png(160, 120, 4))
        self.add_entity(SAMPLE_ENTITY_ID)

    def _routing_path(self, exchange: Exchange) -> str:
        # Yii decodes the path before it routes: %2F is a slash, and + is a space.
        return unquote_plus(exchange.raw_path)

    def _unrouted(self, *, wrong_method: bool) -> Reply:
        # Yii's URL rules include the method, so a wrong one is just another unknown route.
        return html_reply("Not Found (#404): Page not found.", 404)

    def _malformed(self, problem: str) -> Reply:
        return refusal(400, f"Invalid request body: {problem}.").reply
