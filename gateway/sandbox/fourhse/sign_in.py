"""Keycloak's token endpoint, and the checks that apply to every API call."""

import math
import time

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, json_reply, oauth_refusal
from gateway.sandbox.base.routing import Handler
from gateway.sandbox.base.site import Account, Site
from gateway.sandbox.fourhse.errors import refusal
from gateway.sandbox.fourhse.switches import FourHseSwitches

TOKEN_PATH = "/realms/4hse/protocol/openid-connect/token"
REFRESH_TOKEN_LIFETIME = 1800


class SignIn:
    def __init__(self, site: Site, switches: FourHseSwitches) -> None:
        self._site = site
        self._switches = switches
        self.account = Account(
            client_id="sandbox-4hse-client",
            client_secret=site.new_password("hse-client-secret"),
            username="sandbox+api@gateway.test",
            password=site.new_password("hse-password"),
        )
        self.api_key = site.new_secret("hse-api-key+/=")
        # These map each token to the time at which it expires.
        self.access_tokens: dict[str, float] = {}
        self.refresh_tokens: dict[str, float] = {}

    def guard(self, handler: Handler, *, writes: bool) -> Handler:
        async def guarded(exchange: Exchange) -> Reply:
            accept = exchange.headers.get("Accept", "*/*")
            if "application/json" not in accept and "*/*" not in accept:
                raise refusal(406, "None of your requested content types is supported.")
            if not self._authenticated(exchange):
                reply = refusal(401, "Your request was made with invalid credentials.").reply
                reply.headers["WWW-Authenticate"] = 'Bearer realm="api"'
                return reply
            if writes and self._switches.read_only:
                raise refusal(403, "You are not allowed to perform this action.")
            return await handler(exchange)

        return guarded

    def _authenticated(self, exchange: Exchange) -> bool:
        if "access-token" not in exchange.query:
            return self.access_tokens.get(exchange.bearer_token or "", 0) > time.monotonic()
        if "Authorization" in exchange.headers:
            self._site.violations.append("an API key and a bearer token came in one request")
        return exchange.query["access-token"] == self.api_key

    async def token(self, exchange: Exchange) -> Reply:
        form = await exchange.urlencoded()
        self._check_grant(form)
        self._site.sign_ins += 1
        now = time.monotonic()
        token = self._site.new_secret("hse-access.")
        self.access_tokens[token] = now + self._switches.token_lifetime
        grant = {
            "access_token": token,
            "token_type": "Bearer",
            "expires_in": math.ceil(self._switches.token_lifetime),
            "refresh_expires_in": 0,
            "scope": form.get("scope", "profile email"),
        }
        if self._switches.issue_refresh_tokens:
            refresh_token = self._site.new_secret("hse-refresh.")
            self.refresh_tokens[refresh_token] = now + REFRESH_TOKEN_LIFETIME
            grant |= {"refresh_token": refresh_token, "refresh_expires_in": REFRESH_TOKEN_LIFETIME}
        return json_reply(grant)

    def _check_grant(self, form: dict[str, str]) -> None:
        account = self.account
        if "grant_type" not in form:
            raise oauth_refusal("invalid_request", "Missing form parameter: grant_type")
        if form.get("client_id") != account.client_id:
            raise oauth_refusal("invalid_client", "Invalid client credentials", 401)
        if (
            self._switches.client_needs_secret
            and form.get("client_secret") != account.client_secret
        ):
            raise oauth_refusal("unauthorized_client", "Invalid client credentials", 401)
        if form["grant_type"] == "password":
            if (form.get("username"), form.get("password")) != (account.username, account.password):
                status = self._switches.wrong_password_status
                raise oauth_refusal("invalid_grant", "Invalid user credentials", status)
        elif form["grant_type"] == "refresh_token":
            if self.refresh_tokens.pop(form.get("refresh_token", ""), 0) <= time.monotonic():
                raise oauth_refusal("invalid_grant", "Token is not active")
        else:
            raise oauth_refusal("unsupported_grant_type", "Unsupported grant_type")
