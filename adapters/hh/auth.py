"""hh.ru's tokens: the connection's own pair, or one that the caller sends."""

from collections.abc import Awaitable, Callable
from typing import TypeVar

from adapters.errors import (
    GatewayError,
    TokenRejected,
    VendorAuthFailed,
    VendorError,
    VendorForbidden,
)
from adapters.hh import wire
from adapters.hh.settings import HhSettings
from adapters.sessions import Session, SignIn
from adapters.transport.call import Reply, make_url
from adapters.transport.client import Transport
from adapters.transport.oauth import Tokens, oauth_failure, token_call

T = TypeVar("T")

_ACCOUNT_REMEDIES = {
    "account is locked": "had the account unlocked",
    "password invalidated": "renewed the expired password",
    "login not verified": "verified the account",
}


def agent_headers(settings: HhSettings) -> dict[str, str]:
    return {"User-Agent": settings.user_agent, "HH-User-Agent": settings.user_agent}


def sign_in(settings: HhSettings, transport: Transport) -> SignIn:
    async def refresh(previous: Session | None) -> Session:
        if previous is None or previous.refresh_token is None:
            raise VendorAuthFailed(
                "The hh.ru access token has expired, and no `refresh_token` is set."
            )
        call = token_call(
            make_url(settings.base_url, "/token"),
            {"grant_type": "refresh_token", "refresh_token": previous.refresh_token},
            _translate_refresh,
            headers=agent_headers(settings),
        )
        tokens, _ = await transport.fetch_json(call, Tokens)
        # No lifetime: hh.ru refuses a refresh until the access token has really expired.
        return Session(token=tokens.access_token, refresh_token=tokens.refresh_token)

    initial = Session(token=settings.access_token or "", refresh_token=settings.refresh_token)
    return SignIn(refresh, initial, irreplaceable=settings.refresh_token is not None)


class CallerSession:
    """A session with the token from one request. Only the caller can renew that token."""

    def __init__(self, token: str) -> None:
        self._session = Session(token=token)

    async def run(self, call: Callable[[Session], Awaitable[T]], *, fresh: bool = False) -> T:
        try:
            return await call(self._session)
        except TokenRejected as error:
            detail = (
                "The token in X-Vendor-Token has expired. Refresh it and try again."
                if error.renewable
                else "hh.ru refuses the token in X-Vendor-Token."
            )
            raise VendorForbidden(detail, error.vendor) from None


def _translate_refresh(reply: Reply) -> GatewayError:
    error, description = oauth_failure(reply)
    if not error and (reply.status in (403, 429) or reply.status >= 500 or wire.reasons(reply)):
        failure = wire.translate(reply)
        if failure.retryable:
            return failure
        return VendorAuthFailed(failure.detail, failure.vendor)
    report = reply.report(f"{error}: {description}" if error else None)
    if description == "token not expired" or reply.status >= 500:
        return VendorError("hh.ru would not refresh the token yet.", report)
    if remedy := _ACCOUNT_REMEDIES.get(description):
        return VendorAuthFailed(
            f"hh.ru refreshes no token until the applicant has {remedy} on its site. The refresh "
            "token was not used up, and will be tried again: leave the settings as they are.",
            report,
        )
    return VendorAuthFailed(
        "hh.ru refuses the refresh token, which works only once. The applicant must authorize "
        "the app again, for a new `access_token` and `refresh_token`.",
        report,
    )
