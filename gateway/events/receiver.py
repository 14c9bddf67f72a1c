"""Sends one event to a webhook's URL, signed as Standard Webhooks specifies."""

import asyncio
import base64
import hmac
import time
from typing import NamedTuple

import aiohttp
from yarl import URL

from adapters.transport.call import parse_retry_after
from adapters.transport.network import Network
from gateway.events.lenient_replies import LenientConnector
from gateway.settings.events import WebhookSettings
from gateway.version import VERSION


class Refusal(NamedTuple):
    cause: str  # in our own words: aiohttp's quote the URL, which may hold a token
    status: int | None = None
    retry_after: float = 0


class Receiver:
    def __init__(self, settings: WebhookSettings, network: Network) -> None:
        self._keys = settings.signing_keys()
        self._timeout = settings.timeout
        # Quoting a URL again would break a signature in its query.
        self._url = URL(settings.url, encoded=settings.url.isascii())
        self._proxy = network.proxy_for(self._url)
        # Not the session's own headers, which aiohttp would also show to the proxy.
        self._own_headers = settings.headers
        self._session = aiohttp.ClientSession(
            connector=LenientConnector(ssl=network.tls),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            headers={"User-Agent": f"attachment-gateway/{VERSION}"},
        )

    async def send(self, event_id: str, body: bytes) -> Refusal | None:
        headers = self._headers(event_id, body)
        try:
            async with (
                asyncio.timeout(self._timeout),
                self._session.post(
                    self._url, data=body, headers=headers, proxy=self._proxy, allow_redirects=False
                ) as reply,
            ):
                return _refusal_in(reply)
        except TimeoutError:
            return Refusal("no answer within `timeout`")
        except aiohttp.ClientConnectorCertificateError:
            return Refusal("its TLS certificate is not trusted (see `ca_file`)")
        except (aiohttp.ClientError, OSError) as error:
            return Refusal(f"the connection failed ({type(error).__name__})")

    async def close(self) -> None:
        await self._session.close()

    def _headers(self, event_id: str, body: bytes) -> dict[str, str]:
        now = str(int(time.time()))
        signed = f"{event_id}.{now}.".encode() + body
        signatures = (base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self._keys)
        return {
            **self._own_headers,
            "Content-Type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{each.decode()}" for each in signatures),
        }


def _refusal_in(reply: aiohttp.ClientResponse) -> Refusal | None:
    if 200 <= reply.status < 300:
        return None
    if 300 <= reply.status < 400:
        return Refusal(f"it answered {reply.status}, and redirects are not followed", reply.status)
    asked = parse_retry_after(reply.headers.get("Retry-After", ""))
    return Refusal(f"it answered {reply.status}", reply.status, asked or 0)
