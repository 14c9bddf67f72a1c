"""How an adapter signs in, and what keeps the result for it."""

from collections.abc import Awaitable, Callable
from dataclasses import dataclass
from typing import Protocol, TypeVar

from msgspec import Struct

from adapters.errors import VendorAuthFailed

T = TypeVar("T")


class PasswordRefused(VendorAuthFailed):
    """The vendor calls the password wrong, and may lock the user if it is sent much more."""


class Session(Struct, frozen=True, kw_only=True):
    """A signed-in state. It is saved, so new fields need defaults and old ones stay."""

    token: str
    refresh_token: str | None = None
    lifetime: float | None = None  # seconds; set only if renewing early is allowed
    api_url: str | None = None
    issued_at: float = 0  # set by the keeper; 0 for a token from the settings

    def __repr__(self) -> str:
        return "Session(...)"


@dataclass(frozen=True)
class SignIn:
    renew: Callable[[Session | None], Awaitable[Session]]
    initial: Session | None = None
    irreplaceable: bool = False  # losing a renewed session locks the account out


class Sessions(Protocol):
    async def run(self, call: Callable[[Session], Awaitable[T]], *, fresh: bool = False) -> T:
        """Run `call` with a session, and again with a newer one if it raises TokenRejected.

        `fresh` asks for a session with most of its lifetime left.
        """
