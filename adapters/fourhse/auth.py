"""4hse's sign-in: Keycloak's password grant, with refresh."""

from contextlib import suppress

from adapters.errors import GatewayError, VendorAuthFailed
from adapters.fourhse.settings import FourHseSettings
from adapters.sessions import PasswordRefused, Session, SignIn
from adapters.transport.call import Reply, common_error, make_url
from adapters.transport.client import Transport
from adapters.transport.oauth import Tokens, oauth_failure, token_call


def sign_in(settings: FourHseSettings, transport: Transport) -> SignIn:
    async def grant(**form: str | None) -> Session:
        form |= {"client_id": settings.client_id, "client_secret": settings.client_secret}
        call = token_call(make_url(settings.token_url), form, _translate)
        tokens, _ = await transport.fetch_json(call, Tokens)
        return Session(
            token=tokens.access_token,
            refresh_token=tokens.refresh_token,
            lifetime=tokens.expires_in or None,
        )

    async def renew(previous: Session | None) -> Session:
        if previous is not None and previous.refresh_token:
            with suppress(VendorAuthFailed):
                return await grant(grant_type="refresh_token", refresh_token=previous.refresh_token)
        return await grant(
            grant_type="password",
            username=settings.username,
            password=settings.password,
            scope=settings.scope,
        )

    return SignIn(renew)


def _translate(reply: Reply) -> GatewayError:
    error, description = oauth_failure(reply)
    message = f"{error}: {description}" if error else None
    if reply.status == 429 or reply.status >= 500:
        return common_error("4hse's sign-in", reply, message)
    kind = VendorAuthFailed
    if error == "invalid_grant":
        kind = PasswordRefused  # `renew` suppresses this for a refresh token
        detail = (
            "4hse refused the username or password. Check `username` and `password`, and that "
            "the account has no set-up steps left."
        )
    elif error in ("invalid_client", "unauthorized_client"):
        detail = (
            "4hse refused the client id. Check `client_id` and `client_secret`, and that the "
            "client may use the password grant."
        )
    else:
        detail = "4hse issued no token. Check `token_url` and `scope`."
    return kind(detail, reply.report(message))
