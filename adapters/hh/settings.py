"""The settings of an hh.ru connection."""

from typing import ClassVar, Literal, get_args

from adapters.settings import ConnectionSettings, Rate, Text, check_header_value

Site = Literal["hh.ru", "rabota.by", "hh1.az", "hh.uz", "hh.kz", "headhunter.ge", "headhunter.kg"]


class HhSettings(ConnectionSettings, kw_only=True):
    vendor_domains: ClassVar[tuple[str, ...]] = (*get_args(Site), "hhcdn.ru")

    user_agent: Text
    access_token: Text | None = None
    refresh_token: Text | None = None
    auth: Literal["token", "caller"] = "token"
    base_url: str = "https://api.hh.ru"
    host: Site | None = None
    locale: Text | None = None
    rate_limit: Rate = 8  # hh.ru's staff name 9 requests a second

    def __post_init__(self) -> None:
        super().__post_init__()
        check_header_value("user_agent", self.user_agent)
        check_header_value("access_token", self.access_token)
        if self.auth == "caller" and self.secrets():
            raise ValueError('With auth = "caller", leave out `access_token` and `refresh_token`')
        if self.auth == "token" and self.access_token is None:
            raise ValueError('`access_token` is required, unless auth = "caller"')

    def urls(self) -> dict[str, str]:
        return {"base_url": self.base_url}

    def secrets(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.access_token, self.refresh_token)))

    def account(self) -> tuple[str, ...]:
        # Only the tokens: changing any other setting must not orphan the rotated pair.
        return ()
