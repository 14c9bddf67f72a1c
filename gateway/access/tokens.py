"""Verifies the tokens of OpenID Connect issuers, such as a Kubernetes API server.

This module is imported only if the settings have an issuer, to avoid loading PyJWT.
"""

import asyncio
import math
import time
from collections.abc import AsyncIterator, Iterable
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

import jwt
import structlog

from adapters.errors import Unauthenticated, Unavailable
from adapters.transport.network import Network
from gateway.access.issuer_keys import ALGORITHMS, KeyFetchError, PublicKey, fetch_keys
from gateway.locks.single_flight import SingleFlight
from gateway.settings.issuers import IssuerSettings
from gateway.supervisor import Supervisor, stop_task

log = structlog.get_logger()

REFRESH_SECONDS = 300.0  # a key that its issuer withdraws stops working within this time
REFETCH_SECONDS = 10.0  # the wait after a failed fetch, or after one for an unknown key id
_CLOCK_SKEW_SECONDS = 60  # for `nbf` and `iat` only, since `exp` is enforced exactly
_REQUIRED_CLAIMS = ["iss", "sub", "aud", "exp"]
_ASYMMETRIC = [name for names in ALGORITHMS.values() for name in names]


class VerifiedToken(NamedTuple):
    issuer: "Issuer"
    keys: list[PublicKey]  # the issuer's keys when the token was verified
    subject: str
    expires_at: float

    @property
    def still_valid(self) -> bool:
        """False once the token expires or its issuer's keys are fetched again."""
        return time.time() < self.expires_at and self.keys is self.issuer.keys


class Issuer:
    """One issuer and its keys. If a fetch fails, the previous keys stay in use."""

    def __init__(self, name: str, settings: IssuerSettings, network: Network) -> None:
        self.name = name
        self.settings = settings
        self.keys: list[PublicKey] = []
        self.failure: str | None = None  # why the last fetch failed
        self._network = network
        self._fetches: SingleFlight[None] = SingleFlight()
        self._fetching = False
        self._next_refetch = -math.inf

    async def refresh(self) -> None:
        self._fetching = True
        await self._fetches.share("keys", self._fetch)

    async def keep_refreshing(self) -> None:
        while True:
            await self.refresh()
            await asyncio.sleep(REFETCH_SECONDS if self.failure else REFRESH_SECONDS)

    async def close(self) -> None:
        await self._fetches.close()

    def matching_keys(self, key_id: str | None) -> list[PublicKey]:
        return [key for key in self.keys if key_id is None or key.id in (key_id, None)]

    async def verify(self, token: bytes, key_id: str | None) -> VerifiedToken:
        if not self.matching_keys(key_id):
            await self._refetch()
        keys = self.matching_keys(key_id)
        if not keys and self.failure:
            raise Unavailable(
                f"The token cannot be checked: the keys of the issuer {self.name} cannot be "
                "fetched just now.",
                retry_after=REFETCH_SECONDS,
            )
        if not keys:
            raise Unauthenticated(f"The issuer {self.name} has no key with the token's key id.")
        for key in keys:
            if claims := self._verify_with(token, key):
                return VerifiedToken(self, self.keys, claims["sub"], int(claims["exp"]))
        raise Unauthenticated(f"The token's signature is not that of the issuer {self.name}.")

    def _verify_with(self, token: bytes, key: PublicKey) -> dict[str, Any] | None:
        """Return the token's claims, or None if this key did not sign it."""
        try:
            claims = jwt.decode(
                token,
                key.key,
                key.algorithms,
                options={"require": _REQUIRED_CLAIMS},
                audience=self.settings.audience,
                issuer=self.settings.url,
                leeway=_CLOCK_SKEW_SECONDS,
            )
            if int(claims["exp"]) <= time.time():
                raise jwt.ExpiredSignatureError
            return claims
        except (jwt.InvalidSignatureError, jwt.InvalidAlgorithmError, jwt.InvalidKeyError):
            return None
        # PyJWT's own messages are not passed on, since they may quote the token.
        except jwt.ExpiredSignatureError:
            reason = "has expired. A token in a file is rotated, so read the file for each request"
        except jwt.ImmatureSignatureError:
            reason = "is not valid yet. Compare the clocks of the issuer and the gateway"
        except jwt.InvalidAudienceError:
            reason = f"is for another audience than the `audience` of the issuer {self.name}"
        except jwt.MissingRequiredClaimError as error:
            reason = f"lacks the claim `{error.claim}`"
        except (jwt.PyJWTError, TypeError, OverflowError):
            reason = "has a malformed claim"
        raise Unauthenticated(f"The token {reason}.")

    async def _refetch(self) -> None:
        """Fetch the keys for an unknown key id. This is throttled, as anyone can invent an id."""
        if self._fetching:
            await self.refresh()  # joins the fetch in progress
        elif time.monotonic() >= self._next_refetch:
            self._next_refetch = time.monotonic() + REFETCH_SECONDS
            await self.refresh()

    async def _fetch(self) -> None:
        try:
            self.keys, self.failure = await fetch_keys(self.settings, self._network), None
        except KeyFetchError as error:
            if self.failure != str(error):
                log.warning("issuer keys not fetched", issuer=self.name, detail=str(error))
            self.failure = str(error)
        finally:
            self._fetching = False


@asynccontextmanager
async def open_issuer(
    name: str, settings: IssuerSettings, network: Network, tasks: Supervisor | None
) -> AsyncIterator[Issuer]:
    """Open an issuer. If `tasks` is given, a background task keeps its keys up to date."""
    issuer = Issuer(name, settings, network)
    refresher = tasks.start("issuer_keys", issuer.keep_refreshing) if tasks else None
    try:
        yield issuer
    finally:
        await stop_task(refresher)
        await issuer.close()


async def verify(token: bytes, issuers: Iterable[Issuer]) -> VerifiedToken:
    try:
        unverified = jwt.decode_complete(token, options={"verify_signature": False})
    except (jwt.PyJWTError, RecursionError):
        raise Unauthenticated("This is neither a client's key nor a well-formed token.") from None
    header, key_id = unverified["header"], unverified["header"].get("kid")
    if header.get("alg") not in _ASYMMETRIC:
        raise Unauthenticated("The token's algorithm is not an asymmetric one, such as RS256.")
    # Kubernetes clusters often share one issuer URL, so only their keys tell them apart.
    matching = [each for each in issuers if each.settings.url == unverified["payload"].get("iss")]
    errors: list[Exception] = []
    for issuer in [each for each in matching if each.matching_keys(key_id)] or matching:
        try:
            return await issuer.verify(token, key_id)
        except (Unauthenticated, Unavailable) as error:
            errors.append(error)
    unknown = Unauthenticated("The token's issuer is not the `url` of any issuer in the settings.")
    raise errors[0] if errors else unknown
