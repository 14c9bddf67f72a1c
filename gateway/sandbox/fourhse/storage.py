"""The object store to which downloads may be redirected."""

import hmac
import secrets

from gateway.sandbox.base.downloads import file_reply, report_credentials
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, html_reply
from gateway.sandbox.base.site import Site
from gateway.sandbox.fourhse.state import File, Tree


class ObjectStore:
    def __init__(self, site: Site, tree: Tree) -> None:
        self._site = site
        self._tree = tree
        self._key = secrets.token_bytes(16)

    def signed_url(self, file: File) -> str:
        return self._site.advertised_url("storage") + self._target(file.vendor_id)

    def _target(self, file_id: str) -> str:
        # The URL has escapes that change if a client decodes it or quotes it again.
        signature = hmac.digest(self._key, file_id.encode(), "sha256").hex()
        return f"/bucket/files%2F{file_id}+v%7E1?Scope=eu%2Fs3&Signature=a+b%2B{signature}%3D"

    async def serve(self, exchange: Exchange) -> Reply:
        report_credentials(exchange, self._site)
        file_id = exchange.params.get("id", "")
        if exchange.request.raw_path != self._target(file_id):
            self._site.violations.append("a signed storage URL did not arrive byte for byte")
            return html_reply("SignatureDoesNotMatch", 403)
        if "Authorization" in exchange.headers:
            return html_reply("Only one auth mechanism allowed", 400)
        file = self._tree.by_id.get(file_id)
        if not isinstance(file, File):
            return html_reply("NoSuchKey", 404)
        return file_reply(exchange, file.blob, file.content_type, self._site.switches)
