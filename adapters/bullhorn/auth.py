"""Bullhorn's sign-in: loginInfo, authorize, token, login."""

import re
from contextlib import suppress
from dataclasses import dataclass
from urllib.parse import unquote

from yarl import URL

from adapters.bullhorn.settings import BullhornSettings
from adapters.bullhorn.wire import Login, LoginInfo, error_message
from adapters.errors import GatewayError, VendorAuthFailed, VendorError, VendorTimeout
from adapters.sessions import PasswordRefused, Session
from adapters.transport.call import Call, Effect, Query, Reply, common_error, make_url
from adapters.transport.client import Transport
from adapters.transport.oauth import Tokens, oauth_failure, token_call

_CODE = re.compile(r"[?&]code=([^&#]+)")
_SIGN_IN_PATHS = ("/loginInfo", "/authorize", "/token", "/login")
_WRONG_PASSWORD = re.compile(
    r"\b(invalid|incorrect|wrong|bad)\b[\w /]{0,30}\b(credentials|password)\b"
    r"|\b(account|user)\b[\w ]{0,20}\blocked\b"
)
_PASSWORD_BOX = re.compile(r"type=[\"']?password")
_TTL_MINUTES = 240  # without it, a session ends after some ten idle minutes
_LONGEST_SESSION = 2880 * 60  # Bullhorn's SDK assumes this; a 401 ends a session sooner


@dataclass
class _DataCentre:
    oauth_url: str
    login_url: str


class BullhornAuth:
    def __init__(self, settings: BullhornSettings, transport: Transport) -> None:
        self._settings = settings
        self._transport = transport
        self._centre: _DataCentre | None = None

    async def renew(self, previous: Session | None) -> Session:
        try:
            try:
                return await self._sign_in(previous.refresh_token if previous else None)
            except VendorError as error:
                # Codes and access tokens work once, so a failed step means starting over.
                if not error.retryable or isinstance(error, VendorTimeout):
                    raise
                return await self._sign_in(None)
        except GatewayError:
            self._centre = None
            raise

    async def _sign_in(self, refresh_token: str | None) -> Session:
        centre = self._centre = self._centre or await self._find_data_centre()
        tokens = None
        if refresh_token:
            with suppress(VendorAuthFailed, VendorError):
                tokens = await self._token(
                    centre, grant_type="refresh_token", refresh_token=refresh_token
                )
        if tokens is None:
            tokens = await self._token(
                centre,
                grant_type="authorization_code",
                code=await self._authorize(centre),
                redirect_uri=self._settings.redirect_uri,
            )
        query: Query = {"version": "*", "access_token": tokens.access_token, "ttl": _TTL_MINUTES}
        call = _call("login", "POST", make_url(centre.login_url, "/login", query))
        call.effect, call.other_secrets = Effect.SPEND, (tokens.access_token,)
        call.translate = _translate_login
        login, reply = await self._transport.fetch_json(call, Login)
        return Session(
            token=login.token,
            refresh_token=tokens.refresh_token,
            lifetime=_LONGEST_SESSION,
            api_url=self._trusted_url(login.rest_url, reply),
        )

    async def _find_data_centre(self) -> _DataCentre:
        url = make_url(self._settings.login_info_url, query={"username": self._settings.username})
        info, reply = await self._transport.fetch_json(_call("login_info", "GET", url), LoginInfo)
        return _DataCentre(
            self._trusted_url(info.oauth_url, reply), self._trusted_url(info.rest_url, reply)
        )

    async def _authorize(self, centre: _DataCentre) -> str:
        query = {
            "client_id": self._settings.client_id,
            "response_type": "code",
            "action": "Login",
            "username": self._settings.username,
            "password": self._settings.password,
            "redirect_uri": self._settings.redirect_uri,
        }
        call = _call("authorize", "GET", make_url(centre.oauth_url, "/authorize", query))
        call.is_answer, call.translate = _ends_authorization, _translate_authorize
        reply = await self._transport.fetch(call)
        code = _CODE.search(reply.headers.get("Location", ""))
        if not code:
            raise _explain_login_page(reply)
        # The code is valid at the data centre that issued it, which a redirect may have changed.
        centre.oauth_url = str(reply.url.with_query(None)).removesuffix("/authorize")
        return unquote(code[1])

    async def _token(self, centre: _DataCentre, **grant: str | None) -> Tokens:
        client = {
            "client_id": self._settings.client_id,
            "client_secret": self._settings.client_secret,
        }
        url = make_url(centre.oauth_url, "/token")
        call = token_call(
            url, grant | client, _translate_token, effect=Effect.SPEND, is_api=_is_sign_in_url
        )
        tokens, _ = await self._transport.fetch_json(call, Tokens)
        return tokens

    def _trusted_url(self, url: str, reply: Reply) -> str:
        return str(self._transport.hosts.resolve_api(url, reply.url))


def _call(operation: str, method: str, url: URL) -> Call:
    return Call(operation, method, url, _translate, paced=False, is_api=_is_sign_in_url)


def _is_sign_in_url(url: URL) -> bool:
    return url.path.endswith(_SIGN_IN_PATHS)


def _ends_authorization(location: str) -> bool:
    """Return whether a redirect is the result of authorize, and not a change of data centre."""
    return bool(_CODE.search(location)) or not location.partition("?")[0].endswith("/authorize")


def _explain_login_page(reply: Reply) -> VendorAuthFailed:
    page = reply.body.decode(errors="replace").lower()
    if "invalid client id" in page:
        detail = "Bullhorn does not know the client id. Check `client_id`."
    elif _is_password_refusal(reply.status, page):
        return PasswordRefused(
            "Bullhorn refused the username or password. Check `username` and `password`, and "
            "that the user is not locked.",
            reply.report(),
        )
    else:
        detail = (
            "Bullhorn showed a page instead of signing in. Most likely the API user has not "
            "accepted the terms of use: open the authorize URL in a browser once and accept them."
        )
    return VendorAuthFailed(detail, reply.report())


def _is_password_refusal(status: int, page: str) -> bool:
    asks_again = status == 200 and _PASSWORD_BOX.search(page) and "terms" not in page
    return bool(status == 401 or asks_again or _WRONG_PASSWORD.search(page))


def _translate(reply: Reply) -> GatewayError:
    if reply.status == 429 or reply.status >= 500:
        return common_error("Bullhorn", reply, error_message(reply))
    return VendorAuthFailed(
        "Bullhorn refused to begin the sign-in. Check `username`, `client_id` and "
        "`login_info_url`.",
        reply.report(error_message(reply)),
    )


def _translate_authorize(reply: Reply) -> GatewayError:
    explained = _explain_login_page(reply)
    return explained if isinstance(explained, PasswordRefused) else _translate(reply)


def _translate_token(reply: Reply) -> GatewayError:
    error, description = oauth_failure(reply)
    message = f"{error}: {description}" if error else None
    if error != "invalid_client" and (reply.status == 429 or reply.status >= 500):
        return common_error("Bullhorn", reply, message)
    return VendorAuthFailed(
        "Bullhorn issued no token. Check `client_secret`"
        + ("." if error == "invalid_client" else " and `redirect_uri`."),
        reply.report(message),
    )


def _translate_login(reply: Reply) -> GatewayError:
    if reply.status == 400:
        # Bullhorn now and then refuses an access token that it has just issued.
        return VendorError("Bullhorn's login failed.", reply.report(error_message(reply)))
    return _translate(reply)
