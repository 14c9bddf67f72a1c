"""Tokens for URLs that need no key.

A token is its format's name, a dot, and MessagePack under AES-SIV in base64url. Encrypted rather
than only signed, since it holds a file's path and perhaps a vendor token. `s1` holds a `Grant`,
and is no longer given out. Every later format holds a `Ticket`, and is bound to its name.
"""

import hmac
import time
from contextlib import suppress
from typing import Generic, TypeVar

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from msgspec import Struct

from adapters.contract import Capabilities
from adapters.errors import Forbidden
from adapters.ids import from_base64url, to_base64url
from adapters.model import Attachment

Terms = TypeVar("Terms", bound=Struct)

FIRST_FORMAT = "s1"
LONGEST_LIFE = 7 * 86400
CLOCK_SKEW = 3600  # the most by which replicas may disagree on whether a URL has expired
# What follows a URL in a sentence, and gets into the link with it.
_CLOSING_PUNCTUATION = ".,;:!?)]}>'\"*` \u00a0»”’…。，）"
_ARRAY_16, _SHORT_ARRAY_LENGTH = b"\xdc", 0x0F  # of MessagePack


class Grant(Struct, frozen=True, array_like=True):
    caller: str
    connection: str
    account: str
    attachment_id: str
    file_mark: str
    expires_at: float
    vendor_token: str | None = None


class Ticket(Struct, Generic[Terms], frozen=True, array_like=True, kw_only=True):
    """Who made a URL, and for what. Stored by position: new fields go last, with defaults."""

    id: str | None  # None, like `key_mark`, in one that was made of a `Grant`
    caller: str
    key_mark: str | None
    connection: str
    account: str
    expires_at: float
    terms: Terms
    vendor_token: str | None = None
    on_behalf_of: str | None = None
    made_at: float | None = None  # on the store's clock, and up to a second late


class Signer:
    """The first key seals, and all open."""

    def __init__(self, signing_key: str, *other_keys: str) -> None:
        self._ciphers = [
            AESSIV(hmac.digest(key.encode(), b"share v1", "sha512"))
            for key in (signing_key, *other_keys)
        ]

    def seal(self, grant: Grant) -> str:
        return self.seal_as(FIRST_FORMAT, grant)

    def open(self, token: str) -> Grant:
        grant = self.open_as(FIRST_FORMAT, token, Grant)
        check_expiry(grant.expires_at)
        return grant

    def seal_as(self, name: str, content: Struct) -> str:
        """The token ends in a letter or digit, since mail clients cut off a last `-` or `_`."""
        plain = msgspec.msgpack.encode(content)
        sealed = to_base64url(self._ciphers[0].encrypt(plain, _bound_to(name)))
        if not sealed[-1].isalnum():
            # Only a multiple of three bytes can end so. The array's long header adds two.
            plain = _ARRAY_16 + (plain[0] & _SHORT_ARRAY_LENGTH).to_bytes(2) + plain[1:]
            sealed = to_base64url(self._ciphers[0].encrypt(plain, _bound_to(name)))
        return f"{name}.{sealed}"

    def open_as(self, name: str, token: str, into: type[Terms]) -> Terms:
        """Whether or not it has expired."""
        given, _, sealed = token.rstrip(_CLOSING_PUNCTUATION).partition(".")
        for cipher in self._ciphers if given == name else ():
            with suppress(ValueError, InvalidTag):
                plain = cipher.decrypt(from_base64url(sealed), _bound_to(name))
                return msgspec.msgpack.decode(plain, type=into)
        raise invalid_link()


def check_expiry(expires_at: float, now: float | None = None) -> None:
    if expires_at <= (now or time.time()):
        raise Forbidden("This link has expired. Ask for a new one.")


def file_mark(capabilities: Capabilities, file: Attachment) -> str:
    """Where an id is a path, a later file can have the same one. This tells most of them apart."""
    return f"{file.size} {file.content_type}" if capabilities.unique_names else ""


def invalid_link() -> Forbidden:
    return Forbidden("This link is not valid.")


def _bound_to(name: str) -> list[bytes] | None:
    return None if name == FIRST_FORMAT else [name.encode()]
