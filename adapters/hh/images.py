"""hh.ru's image host, and the signed URLs that lead to it."""

from cachetools import TTLCache
from yarl import URL

from adapters.errors import GatewayError, NotFound
from adapters.hh import wire
from adapters.hh.settings import HhSettings
from adapters.model import ByteRange, Download
from adapters.transport.call import Call, Reply, common_error
from adapters.transport.client import Transport

_URL_SECONDS = 600  # a URL that expires sooner is renewed when its download fails
_URLS_KEPT = 2000


class ImageHost:
    def __init__(self, settings: HhSettings, transport: Transport) -> None:
        self._settings = settings
        self._transport = transport
        # Signed URLs stay in this process: by applicant and attachment id, then by rendition.
        self.urls: TTLCache[tuple[bytes, str], dict[str, str]] = TTLCache(_URLS_KEPT, _URL_SECONDS)

    async def download(self, url: str, span: ByteRange | None) -> Download:
        """Open an image. An expired URL raises NotFound or FilteredError."""
        trusted = self._transport.hosts.resolve(url, URL(self._settings.base_url))
        headers = {"User-Agent": self._settings.user_agent}
        call = Call("image", "GET", trusted, _translate, headers=headers, paced=False)
        return await self._transport.download(call, span)


def _translate(reply: Reply) -> GatewayError:
    if reply.status == 403:
        return wire.FilteredError(reply)
    if reply.status == 401:
        return NotFound("hh.ru's image host refuses the URL.", reply.report())
    return common_error("hh.ru's image host", reply, None)
