"""The sign-in steps from loginInfo to a BhRestToken, and the check of that token."""

import math
import time
from urllib.parse import urlencode

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Refusal, Reply, html_reply, json_reply, oauth_refusal
from gateway.sandbox.base.routing import Handler, Route
from gateway.sandbox.base.site import Account, Site
from gateway.sandbox.bullhorn.errors import refusal
from gateway.sandbox.bullhorn.switches import BullhornSwitches

REST_PREFIX = "/rest-services/s4ndb0x/"
ACCESS_TOKEN_LIFETIME = 600


class SignIn:
    def __init__(self, site: Site, switches: BullhornSwitches) -> None:
        self._site = site
        self._switches = switches
        self.account = Account(
            client_id="sandbox-bullhorn-client",
            client_secret=site.new_password("bh-client-secret"),
            username="sandbox+api.user",
            password=site.new_password("bh-password"),
        )
        # Maps each authorization code to the redirect_uri of its request.
        self._codes: dict[str, str | None] = {}
        self.refresh_tokens: set[str] = set()
        # These map each token to the wall-clock time at which it expires.
        self._access_tokens: dict[str, float] = {}
        self._sessions: dict[str, float] = {}
        self._sessions_at_old_address: set[str] = set()

    def routes(self) -> list[Route]:
        return [
            Route("login_info", "login", "GET", "/rest-services/loginInfo", self._login_info),
            Route("authorize", "auth", "GET POST", "/oauth/authorize", self._authorize),
            Route("token", "auth", "POST", "/oauth/token", self._token),
            Route("login", "login", "GET POST", "/rest-services/login", self._login),
            Route("ping", "rest", "GET", f"{REST_PREFIX}ping", self._ping),
            Route("redirect", "wrong_centre", "GET POST", ".*", self._to_right_centre),
            Route("callback", "callback", "GET POST", ".*", self._callback),
        ]

    def expire_tokens(self) -> None:
        self._access_tokens.clear()
        self._sessions.clear()

    def move_tenant(self) -> None:
        self._sessions_at_old_address.update(self._sessions)

    def guard(self, handler: Handler) -> Handler:
        """Wrap `handler` in the checks that apply to every REST call."""

        async def guarded(exchange: Exchange) -> Reply:
            limit = self._switches.max_query_length
            if limit is not None and len(exchange.raw_query) > limit:
                return html_reply("414 Request-URI Too Long", 414)
            self._require_session(exchange)
            return await handler(exchange)

        return guarded

    def _require_session(self, exchange: Exchange) -> float:
        """Refuse a request without a valid session. Return the time at which it expires."""
        token = (
            exchange.headers.get("BhRestToken")
            or exchange.query.get("BhRestToken")
            or exchange.request.cookies.get("BhRestToken")
        )
        if not token:
            raise refusal(412, "Missing 'BhRestToken'.", "errors.authentication.missingRestToken")
        if token in self._sessions_at_old_address:
            raise Refusal(html_reply("404 Not Found", 404))
        if (end := self._sessions.get(token, 0)) > time.time():
            return end
        message = "Bad 'BhRestToken' or timed-out."
        if self._switches.terse_401:
            raise Refusal(json_reply({"message": message}, 401))
        raise refusal(401, message, "errors.authentication.invalidRestToken")

    async def _login_info(self, exchange: Exchange) -> Reply:
        if not exchange.query.get("username"):
            raise refusal(400, "Missing parameter 'username'.")
        # An unknown user is given URLs too, and fails at authorize.
        auth, login = map(
            self._site.advertised_url,
            ["wrong_centre"] * 2 if self._switches.wrong_data_centre else ["auth", "login"],
        )
        return json_reply(
            {
                "atsUrl": login,
                "oauthUrl": f"{auth}/oauth",
                "restUrl": f"{login}/rest-services",
                "dataCenterId": 3,
                "superClusterId": 31,
            }
        )

    async def _to_right_centre(self, exchange: Exchange) -> Reply:
        listener = "auth" if exchange.raw_path.startswith("/oauth/") else "login"
        target = self._site.advertised_url(listener) + exchange.request.raw_path
        return Reply(307, {"Location": target})

    async def _authorize(self, exchange: Exchange) -> Reply:
        given = exchange.query | await exchange.urlencoded()
        if given.get("client_id") != self.account.client_id:
            return html_reply("Invalid Client Id")
        if given.get("response_type") != "code" or given.get("action") != "Login":
            return html_reply("Log in to Bullhorn")
        credentials = given.get("username"), given.get("password")
        if credentials != (self.account.username, self.account.password):
            return html_reply("Invalid credentials.")
        if not self._switches.terms_accepted:
            return html_reply("Accept the Terms of Use to continue.")
        # The colon is percent-encoded in Location, and must be decoded exactly once.
        code = self._site.new_secret("31:bh-code-")
        self._codes[code] = given.get("redirect_uri")
        echoed = {name: given[name] for name in ("client_id", "state") if name in given}
        target = f"{self._site.advertised_url('callback')}?{urlencode({'code': code} | echoed)}"
        return Reply(302, {"Location": target})

    async def _callback(self, _: Exchange) -> Reply:
        self._site.violations.append("the authorize redirect was followed")
        return html_reply("Welcome to Bullhorn")

    async def _token(self, exchange: Exchange) -> Reply:
        given = exchange.query | await exchange.urlencoded()
        status = self._switches.oauth_error_status
        client = given.get("client_id"), given.get("client_secret")
        if client != (self.account.client_id, self.account.client_secret):
            raise oauth_refusal("invalid_client", "Bad client credentials.", status)
        if given.get("grant_type") == "authorization_code":
            code = given.get("code", "")
            if code not in self._codes or self._codes.pop(code) != given.get("redirect_uri"):
                raise oauth_refusal("invalid_grant", "Invalid or expired code.", status)
        elif given.get("grant_type") == "refresh_token":
            if given.get("refresh_token") not in self.refresh_tokens:
                raise oauth_refusal("invalid_grant", "Invalid refresh token.", status)
            self.refresh_tokens.remove(given["refresh_token"])
        else:
            raise oauth_refusal("unsupported_grant_type", "Unsupported grant type.", status)
        token = self._site.new_secret("31:bh-access-")
        self._access_tokens[token] = time.time() + ACCESS_TOKEN_LIFETIME
        grant = {"access_token": token, "token_type": "Bearer", "expires_in": ACCESS_TOKEN_LIFETIME}
        if self._switches.issue_refresh_tokens:
            grant["refresh_token"] = refresh_token = self._site.new_secret("31:bh-refresh-")
            self.refresh_tokens.add(refresh_token)
        return json_reply(grant)

    async def _login(self, exchange: Exchange) -> Reply:
        given = exchange.query | await exchange.urlencoded()
        if given.get("version") not in ("*", "2.0"):
            raise refusal(400, "Missing or unknown 'version'.")
        if self._access_tokens.pop(given.get("access_token", ""), 0) <= time.time():
            key = "errors.authentication.invalidOAuthToken"
            raise refusal(400, "Invalid or expired OAuth access token.", key)
        if self._switches.single_session:
            self._sessions.clear()
        minutes = int(given["ttl"]) if given.get("ttl", "").isdecimal() else math.inf
        token = self._site.new_secret("bh-rest-token-")
        self._sessions[token] = time.time() + min(minutes * 60, self._switches.session_lifetime)
        self._site.sign_ins += 1
        rest_url = self._site.advertised_url("rest") + REST_PREFIX
        reply = json_reply({"BhRestToken": token, "restUrl": rest_url})
        reply.headers["Set-Cookie"] = f"BhRestToken={token}; Path=/"
        return reply

    async def _ping(self, exchange: Exchange) -> Reply:
        return json_reply({"sessionExpires": int(self._require_session(exchange) * 1000)})
