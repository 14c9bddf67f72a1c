"""The settings that every connection takes, and the value types they are made of."""

import re
from typing import Annotated, ClassVar, Self

from msgspec import Meta, Struct
from yarl import URL

Text = Annotated[str, Meta(min_length=1)]
Seconds = Annotated[float, Meta(ge=0, le=365 * 86400)]
PositiveSeconds = Annotated[float, Meta(gt=0, le=86400)]
Rate = Annotated[float, Meta(ge=0, le=1_000_000)]

_UNITS = {"": 1, "b": 1} | {
    letter + suffix: base**power
    for power, letter in enumerate("kmgt", start=1)
    for suffix, base in (("b", 1000), ("ib", 1024))
}
_HOST = re.compile(r"(\*?\.)?[\w-]+(\.[\w-]+)*\.?|\[?[0-9a-fA-F]*:[0-9a-fA-F]*:[0-9a-fA-F:.]*\]?")


class ByteSize(int):
    """A number of bytes, written as a number or as text such as `5GiB`."""

    @classmethod
    def parse(cls, value: object) -> Self:
        match = re.fullmatch(r"([0-9]+(?:\.[0-9]+)?) ?([a-z]*)", str(value).strip().lower())
        if not match or match[2] not in _UNITS or float(match[1]) * _UNITS[match[2]] < 1:
            raise ValueError('Expected a positive number of bytes, or a size such as "10MiB"')
        return cls(float(match[1]) * _UNITS[match[2]])


class SettingsTable(Struct, kw_only=True, forbid_unknown_fields=True):
    def __repr__(self) -> str:
        # Most tables hold secrets.
        return f"{type(self).__name__}(...)"


class ConnectionSettings(SettingsTable, kw_only=True):
    vendor_domains: ClassVar[tuple[str, ...]] = ()

    vendor: str
    rate_limit: Rate = 0
    timeout: PositiveSeconds = 30
    max_upload_size: ByteSize | None = None
    allowed_hosts: tuple[str, ...] = ()
    monthly_calls: Annotated[int, Meta(ge=1)] | None = None
    watch: tuple[Text, ...] = ()
    watch_interval: PositiveSeconds = 600
    scan: bool = True

    def __post_init__(self) -> None:
        for setting, url in self.urls().items():
            check_url(setting, url)
        if not all(_HOST.fullmatch(host) for host in self.allowed_hosts):
            raise ValueError("`allowed_hosts` takes host names, without scheme, port or path")

    def urls(self) -> dict[str, str]:
        """Return the configured URLs by the name of their setting."""
        raise NotImplementedError

    def secrets(self) -> tuple[str, ...]:
        """Return the values that must never be shown."""
        raise NotImplementedError

    def account(self) -> tuple[str, ...]:
        """Return the settings that, with the secrets, identify the account of stored tokens."""
        raise NotImplementedError

    def trusted_hosts(self) -> tuple[str, ...]:
        configured = (URL(url).host or "" for url in self.urls().values())
        return (*configured, *self.vendor_domains, *self.allowed_hosts)


def check_url(setting: str, text: str) -> None:
    try:
        url = URL(text)
        valid = url.scheme in ("http", "https") and url.host and not url.user and " " not in text
    except ValueError:
        valid = False
    if not valid:
        raise ValueError(f"`{setting}` must be an http or https URL, without a user or spaces")


def check_header_value(setting: str, text: str | None) -> None:
    if text is not None and not text.isprintable():
        raise ValueError(f"`{setting}` has a line break or another control character")
