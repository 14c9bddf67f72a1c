"""The OAuth 2 token request, which all vendors share."""

from collections.abc import Callable, Mapping
from typing import Annotated

from msgspec import Meta, Struct
from yarl import URL

from adapters.errors import GatewayError
from adapters.transport.call import Call, Effect, Reply, encode_query

Token = Annotated[str, Meta(pattern=r"\A[ -~]+\Z")]  # it must fit in a header


class Tokens(Struct):
    access_token: Token
    refresh_token: str | None = None
    expires_in: float | None = None


def token_call(
    url: URL,
    form: Mapping[str, str | None],
    translate: Callable[[Reply], GatewayError],
    *,
    effect: Effect = Effect.READ,
    headers: Mapping[str, str] | None = None,
    is_api: Callable[[URL], bool] = lambda _: False,
) -> Call:
    return Call(
        "token",
        "POST",
        url,
        translate,
        effect,
        headers={
            "Accept": "application/json",
            "Content-Type": "application/x-www-form-urlencoded",
            **(headers or {}),
        },
        body=encode_query(form).encode(),
        other_secrets=(form.get("code") or "", form.get("refresh_token") or ""),
        paced=False,
        is_api=is_api,
    )


def oauth_failure(reply: Reply) -> tuple[str, str]:
    """Return a refusal's `error` and `error_description`. A missing one is empty."""
    body = reply.json()
    if not isinstance(body, dict):
        return "", ""
    return str(body.get("error") or ""), str(body.get("error_description") or "")
