"""Token pairs, their single-use refresh, and the checks that apply to every API call."""

import math
import time
from collections.abc import Awaitable, Callable
from dataclasses import dataclass

from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply, json_reply, oauth_refusal
from gateway.sandbox.base.routing import Handler
from gateway.sandbox.base.site import Site
from gateway.sandbox.hh.errors import refusal
from gateway.sandbox.hh.state import User
from gateway.sandbox.hh.switches import HhSwitches

UserHandler = Callable[[Exchange, User], Awaitable[Reply]]

HOSTS = ("hh.ru", "rabota.by", "hh1.az", "hh.uz", "hh.kz", "headhunter.ge", "headhunter.kg")


@dataclass(slots=True)
class Grant:
    user: User
    access_token: str
    refresh_token: str
    expires_at: float
    refreshed: bool = False
    revoked: bool = False

    @property
    def expired(self) -> bool:
        return time.monotonic() >= self.expires_at


class SignIn:
    def __init__(self, site: Site, switches: HhSwitches) -> None:
        self._site = site
        self._switches = switches
        # Every grant ever issued, by access token.
        self.grants: dict[str, Grant] = {}
        self._by_refresh_token: dict[str, Grant] = {}

    def grant(self, user: User) -> Grant:
        grant = Grant(
            user,
            self._site.new_secret("HHACCESS"),
            self._site.new_secret("HHREFRESH"),
            time.monotonic() + self._switches.token_lifetime,
        )
        self.grants[grant.access_token] = self._by_refresh_token[grant.refresh_token] = grant
        return grant

    def guard(self, handler: UserHandler, *, applicants_only: bool = True) -> Handler:
        async def guarded(exchange: Exchange) -> Reply:
            _check_user_agent(exchange)
            user = self._user(exchange)
            if applicants_only and (self._switches.api_closed or not user.is_applicant):
                raise refusal(403, "forbidden")
            if self._switches.captcha:
                url = f"{self._site.advertised_url('api')}/account/captcha?state=sandbox"
                raise refusal(403, "captcha_required", "captcha_required", captcha_url=url)
            if exchange.query.get("host", "hh.ru") not in HOSTS:
                raise refusal(400, "bad_argument", "host")
            return await handler(exchange, user)

        return guarded

    def _user(self, exchange: Exchange) -> User:
        if "Authorization" not in exchange.headers:
            raise refusal(403, "forbidden")
        grant = self.grants.get(exchange.bearer_token or "")
        if grant is None:
            raise refusal(403, "oauth", "bad_authorization")
        if grant.revoked:
            raise refusal(403, "oauth", "token_revoked")
        if grant.refreshed:
            raise refusal(403, "oauth", self._switches.replaced_token_error)
        if grant.expired:
            raise refusal(403, "oauth", "token_expired")
        return grant.user

    async def token(self, exchange: Exchange) -> Reply:
        _check_user_agent(exchange)
        old = self._refreshable(await exchange.urlencoded())
        old.refreshed = True
        new = self.grant(old.user)
        self._site.sign_ins += 1
        return json_reply(
            {
                "access_token": new.access_token,
                "token_type": "bearer",
                "expires_in": math.ceil(self._switches.token_lifetime),
                "refresh_token": new.refresh_token,
            }
        )

    def _refreshable(self, form: dict[str, str]) -> Grant:
        if form.get("grant_type") != "refresh_token":
            raise oauth_refusal("unsupported_grant_type", "unsupported grant_type")
        if not form.get("refresh_token"):
            raise oauth_refusal("invalid_request", "token is empty")
        if len(form) > 2 and self._switches.refuse_extra_token_fields:
            raise oauth_refusal("invalid_request", "unexpected parameter")
        grant = self._by_refresh_token.get(form["refresh_token"])
        if grant is None:
            raise oauth_refusal("invalid_request", "token not found")
        if grant.revoked:
            raise oauth_refusal("invalid_grant", "token was revoked")
        if grant.refreshed:
            raise oauth_refusal("invalid_grant", "token has already been refreshed")
        if self._switches.account_trouble:
            raise oauth_refusal("invalid_request", self._switches.account_trouble)
        if not grant.expired:
            raise oauth_refusal("invalid_grant", "token not expired")
        return grant


async def me(_: Exchange, user: User) -> Reply:
    return json_reply(
        {
            "id": user.id,
            "auth_type": "applicant" if user.is_applicant else "employer",
            "is_applicant": user.is_applicant,
            "is_employer": not user.is_applicant,
            "first_name": "Анна",
            "last_name": "Лебедева",
        }
    )


def _check_user_agent(exchange: Exchange) -> None:
    agent = exchange.headers.get("HH-User-Agent", exchange.headers.get("User-Agent"))
    if not agent:
        raise refusal(400, "bad_user_agent", "unset")
    if "@example.com" in agent:
        raise refusal(400, "bad_user_agent", "blacklisted")
