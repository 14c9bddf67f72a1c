"""The image host, and the signed URLs that lead to it."""

import base64
import hmac
import secrets
import time

from gateway.sandbox.base.blobs import StoredFile
from gateway.sandbox.base.downloads import file_reply, report_credentials
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, html_reply
from gateway.sandbox.base.site import Site
from gateway.sandbox.hh.state import Artifacts
from gateway.sandbox.hh.switches import HhSwitches
from gateway.sandbox.samples import sample_png

RENDITIONS = ("small", "medium")
# Each rendition has a number of its own, which is not the artifact's id.
FIRST_NUMBER = 700_000_000


class ImageHost:
    def __init__(self, site: Site, artifacts: Artifacts, switches: HhSwitches) -> None:
        self._site = site
        self._artifacts = artifacts
        self._switches = switches
        self.expire_urls()

    def expire_urls(self) -> None:
        self._key = secrets.token_bytes(16)

    def urls(self, file: StoredFile) -> dict[str, str | None]:
        ready = file.fields["state"] == "ok"
        return {name: self._url(file, name) if ready else None for name in RENDITIONS}

    def _url(self, file: StoredFile, rendition: str) -> str:
        digits = file.vendor_id.removeprefix(self._switches.id_prefix)
        number = FIRST_NUMBER + 2 * int(digits) + RENDITIONS.index(rendition)
        is_jpeg = rendition == "medium" and file.content_type == "image/jpeg"
        path = f"/photo/{number}.{'jpeg' if is_jpeg else 'png'}"
        until = str(round(time.time() + self._switches.image_url_lifetime))
        return f"{self._site.advertised_url('image')}{path}?t={until}&h={self._sign(path, until)}"

    def _sign(self, path: str, until: str) -> str:
        digest = hmac.digest(self._key, f"{path} {until}".encode(), "sha256")
        return base64.urlsafe_b64encode(digest).decode()[:22]

    async def serve(self, exchange: Exchange) -> Reply:
        report_credentials(exchange, self._site)
        if "Origin" in exchange.headers or "Referer" in exchange.headers:
            return html_reply("403 Forbidden", 403)
        until = exchange.query.get("t", "")
        artifact_id, index = divmod(int(exchange.params["number"]) - FIRST_NUMBER, 2)
        file = self._artifacts.find(f"{self._switches.id_prefix}{artifact_id}")
        signed = exchange.query.get("h") == self._sign(exchange.raw_path, until)
        if file is None or not signed or int(until) < time.time():
            return html_reply("404 Not Found", 404)
        if RENDITIONS[index] == "small":
            thumbnail = sample_png(16, 16, artifact_id)
            return file_reply(exchange, thumbnail, "image/png", self._switches)
        return file_reply(exchange, file.blob, file.content_type, self._switches)
