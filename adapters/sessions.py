"""The interface between an adapter's sign-in and the gateway's store of vendor sessions."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from msgspec import Struct

from adapters.errors import VendorAuthFailed

T = TypeVar("T")


class PasswordRefused(VendorAuthFailed):
    """The vendor refused the password, and may lock the user after several more attempts."""


class Session(Struct, frozen=True, kw_only=True):
    """The tokens of a sign-in. It is a stored format: keep old fields, give new ones defaults."""

    token: str
    refresh_token: str | None = None
    lifetime: float | None = None  # seconds; set only if renewing early is allowed
    api_url: str | None = None
    issued_at: float = 0  # set by the gateway; 0 for a token from the settings

    def __repr__(self) -> str:
        return "Session(...)"


@dataclass(frozen=True)
class SignIn:
    """Says how to get a session. `renew` receives the previous one, if there is any."""

    renew: Callable[[Session | None], Awaitable[Session]]
    initial: Session | None = None
    irreplaceable: bool = False  # losing a renewed session locks the account out


class Sessions(Protocol):
    async def run(self, call: Callable[[Session], Awaitable[T]], *, fresh: bool = False) -> T:
        """Run `call` with a session, and again with a newer one if it raises TokenRejected.

        `fresh` asks for a session with most of its lifetime left.
        """
