"""Fetches the public keys of an OpenID Connect issuer."""

import asyncio
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

import aiohttp
import jwt
import msgspec
from msgspec import Struct
from yarl import URL

from adapters.transport.network import Network
from gateway.settings.issuers import IssuerSettings
from gateway.version import VERSION

Document = TypeVar("Document", bound=Struct)

# The algorithms of each key type. HMAC is left out on purpose, since it would let anyone who knows
# the public key sign a token.
ALGORITHMS = {
    "RSA": ("RS256", "RS384", "RS512", "PS256", "PS384", "PS512"),
    "EC": ("ES256", "ES384", "ES512"),
    "OKP": ("EdDSA",),
}
_TIMEOUT_SECONDS = 5
_MAX_DOCUMENT_BYTES = 1 << 20


class KeyFetchError(Exception):
    """An issuer's keys could not be fetched. The message is safe to log."""


class PublicKey(NamedTuple):
    id: str | None
    algorithms: tuple[str, ...]
    key: Any


class _Discovery(Struct):
    issuer: str
    jwks_uri: str


class _KeySet(Struct):
    keys: list[dict[str, Any]]


async def fetch_keys(settings: IssuerSettings, network: Network) -> list[PublicKey]:
    try:
        async with (
            asyncio.timeout(_TIMEOUT_SECONDS),
            aiohttp.ClientSession(headers=await _headers(settings)) as session,
        ):
            url = settings.jwks_url or await _discover(session, network, settings.url)
            key_set = await _get(session, network, url, _KeySet, "key set")
    except TimeoutError:
        raise KeyFetchError(f"It did not answer within {_TIMEOUT_SECONDS} seconds.") from None
    except aiohttp.ClientConnectorCertificateError:
        raise KeyFetchError("Its TLS certificate is not trusted. See `ca_file`.") from None
    except (aiohttp.ClientError, OSError, ValueError) as error:
        raise KeyFetchError(f"The connection to it failed ({type(error).__name__}).") from None
    if keys := list(_signing_keys(key_set)):
        return keys
    raise KeyFetchError("Its key set has no public RSA, EC or EdDSA key for signatures.")


async def _headers(settings: IssuerSettings) -> dict[str, str]:
    headers = {"User-Agent": f"attachment-gateway/{VERSION}"}
    if settings.token_file is None:
        return headers
    try:  # the file is read for each fetch, since the kubelet rotates the token
        token = await asyncio.to_thread(Path(settings.token_file).read_text, "ascii")
    except (OSError, UnicodeError):
        raise KeyFetchError(f"Its `token_file`, {settings.token_file}, cannot be read.") from None
    return headers | {"Authorization": f"Bearer {token.strip()}"}


async def _discover(session: aiohttp.ClientSession, network: Network, issuer: str) -> str:
    """Return the URL of the issuer's key set."""
    url = issuer.rstrip("/") + "/.well-known/openid-configuration"
    found = await _get(session, network, url, _Discovery, "discovery document")
    if found.issuer != issuer:
        raise KeyFetchError(
            f"It calls itself {found.issuer[:200]}, and `url` must be exactly that."
        )
    if URL(found.jwks_uri).scheme not in ("https", URL(issuer).scheme):
        raise KeyFetchError("Its discovery document names a `jwks_uri` without TLS.")
    return found.jwks_uri


async def _get(
    session: aiohttp.ClientSession, network: Network, url: str, into: type[Document], what: str
) -> Document:
    proxy, body = network.proxy_for(URL(url)), bytearray()
    async with session.get(url, ssl=network.tls, proxy=proxy, allow_redirects=False) as reply:
        if reply.status != 200:
            advice = " See `token_file`." if reply.status in (401, 403) else ""
            raise KeyFetchError(f"It answered {reply.status} when asked for its {what}.{advice}")
        async for chunk in reply.content.iter_any():
            body += chunk
            if len(body) > _MAX_DOCUMENT_BYTES:
                raise KeyFetchError(f"Its {what} is larger than 1 MiB.")
    try:
        return msgspec.json.decode(body, type=into)
    except (msgspec.DecodeError, RecursionError):
        raise KeyFetchError(f"What it sent is not a {what}.") from None


def _signing_keys(key_set: _KeySet) -> Iterator[PublicKey]:
    """Skip the keys that cannot be used, as RFC 7517 asks. A key with `d` is a private key."""
    for entry in key_set.keys:
        with suppress(jwt.PyJWTError, KeyError, TypeError, ValueError):
            algorithms = tuple(a for a in ALGORITHMS[entry["kty"]] if entry.get("alg", a) == a)
            if algorithms and entry.get("use", "sig") == "sig" and "d" not in entry:
                yield PublicKey(entry.get("kid"), algorithms, jwt.PyJWK(entry).key)
