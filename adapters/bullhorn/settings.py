"""The settings of a Bullhorn connection."""

import re
from typing import ClassVar, Literal

from adapters.settings import ConnectionSettings, Rate, Text

FIELD_NAME = re.compile(r"[A-Za-z]\w*")
_FIELD = re.compile(r"[A-Za-z]\w*(\[[0-9]+\])?(\(.+\))?(\{.+\})?")


class BullhornSettings(ConnectionSettings, kw_only=True):
    vendor_domains: ClassVar[tuple[str, ...]] = ("bullhornstaffing.com", "bullhorn.com")

    client_id: Text
    client_secret: Text
    username: Text
    password: Text
    login_info_url: str = "https://rest.bullhornstaffing.com/rest-services/loginInfo"
    redirect_uri: Text | None = None
    transfer: Literal["raw", "base64"] = "raw"
    extra_fields: tuple[str, ...] = ()
    rate_limit: Rate = 24  # Bullhorn allows 1,500 requests a minute

    def __post_init__(self) -> None:
        super().__post_init__()
        for field in self.extra_fields:
            if not _FIELD.fullmatch(field) or field.count("(") != field.count(")"):
                raise ValueError(
                    "Each of `extra_fields` must be one Bullhorn field, such as "
                    '"isOpen" or "fileOwner(firstName,lastName)"'
                )

    def urls(self) -> dict[str, str]:
        return {"login_info_url": self.login_info_url}

    def secrets(self) -> tuple[str, ...]:
        return (self.client_secret, self.password)

    def account(self) -> tuple[str, ...]:
        return (self.login_info_url, self.client_id, self.username)
