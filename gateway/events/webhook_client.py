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


class DeliveryFailure(NamedTuple):
    cause: str  # never aiohttp's message, which quotes the URL and so perhaps a token
    status: int | None = None
    retry_after: float = 0


class WebhookClient:
    def __init__(self, settings: WebhookSettings, network: Network) -> None:
        self._keys = settings.signing_keys()
        self._timeout = settings.timeout
        # Quoting a URL again would break a signature in its query.
        self._url = URL(settings.url, encoded=settings.url.isascii())
        self._proxy = network.proxy_for(self._url)
        # These go on each request, since aiohttp also sends a session's headers to the proxy.
        self._custom_headers = settings.headers
        self._session = aiohttp.ClientSession(
            connector=LenientConnector(ssl=network.tls),
            cookie_jar=aiohttp.DummyCookieJar(),
            timeout=aiohttp.ClientTimeout(),
            headers={"User-Agent": f"attachment-gateway/{VERSION}"},
        )

    async def send(self, event_id: str, body: bytes) -> DeliveryFailure | None:
        headers = self._headers(event_id, body)
        try:
            async with (
                asyncio.timeout(self._timeout),
                self._session.post(
                    self._url, data=body, headers=headers, proxy=self._proxy, allow_redirects=False
                ) as reply,
            ):
                return _failure_of(reply)
        except TimeoutError:
            return DeliveryFailure("no answer within `timeout`")
        except aiohttp.ClientConnectorCertificateError:
            return DeliveryFailure("its TLS certificate is not trusted (see `ca_file`)")
        except (aiohttp.ClientError, OSError) as error:
            return DeliveryFailure(f"the connection failed ({type(error).__name__})")

    async def close(self) -> None:
        await self._session.close()

    def _headers(self, event_id: str, body: bytes) -> dict[str, str]:
        now = str(int(time.time()))
        signed = f"{event_id}.{now}.".encode() + body
        signatures = (base64.b64encode(hmac.digest(key, signed, "sha256")) for key in self._keys)
        return {
            **self._custom_headers,
            "Content-Type": "application/json",
            "webhook-id": event_id,
            "webhook-timestamp": now,
            "webhook-signature": " ".join(f"v1,{each.decode()}" for each in signatures),
        }


def _failure_of(reply: aiohttp.ClientResponse) -> DeliveryFailure | None:
    if 200 <= reply.status < 300:
        return None
    if 300 <= reply.status < 400:
        return DeliveryFailure(
            f"it answered {reply.status}, and redirects are not followed", reply.status
        )
    retry_after = parse_retry_after(reply.headers.get("Retry-After", ""))
    return DeliveryFailure(f"it answered {reply.status}", reply.status, retry_after or 0)
