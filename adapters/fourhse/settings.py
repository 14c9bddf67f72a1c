"""The settings of a 4hse connection."""

from typing import ClassVar, Literal

from adapters.errors import InvalidRequest
from adapters.fourhse.paths import canonical_folder
from adapters.settings import ConnectionSettings, Text

IdStyle = Literal["path", "query"]
OTHER_STYLE: dict[IdStyle, IdStyle] = {"path": "query", "query": "path"}


class FourHseSettings(ConnectionSettings, kw_only=True):
    vendor_domains: ClassVar[tuple[str, ...]] = ("4hse.com",)

    client_id: Text | None = None
    client_secret: Text | None = None
    username: Text | None = None
    password: Text | None = None
    scope: Text | None = None
    api_key: Text | None = None
    base_url: str = "https://service.4hse.com"
    token_url: str = "https://auth.4hse.com/realms/4hse/protocol/openid-connect/token"
    root: str = "/"
    id_style: IdStyle | None = None

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.api_key is not None and (self.username or self.password):
            raise ValueError("Give either `api_key` or `username` and `password`, not both")
        for name in ("client_id", "username", "password"):
            if self.api_key is None and getattr(self, name) is None:
                raise ValueError(f"`{name}` is required, unless `api_key` is set")
        try:
            canonical_folder(self.root)
        except InvalidRequest:
            raise ValueError("`root` must be a folder path without `.` or `..` parts") from None

    def urls(self) -> dict[str, str]:
        return {"base_url": self.base_url, "token_url": self.token_url}

    def secrets(self) -> tuple[str, ...]:
        return tuple(filter(None, (self.client_secret, self.password, self.api_key)))

    def account(self) -> tuple[str, ...]:
        return (self.token_url, self.client_id or "", self.username or "", self.scope or "")
