"""The `[issuers.NAME]` tables: OpenID Connect issuers whose tokens callers may send as a key."""

from adapters.settings import SettingsTable, Text, check_url


class IssuerSettings(SettingsTable, kw_only=True):
    url: Text
    audience: Text
    jwks_url: Text | None = None
    token_file: Text | None = None
    ca_file: Text | None = None

    def __post_init__(self) -> None:
        check_url("url", self.url)
        if self.jwks_url is not None:
            check_url("jwks_url", self.jwks_url)
