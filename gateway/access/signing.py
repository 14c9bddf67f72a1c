"""The tokens of signed URLs.

A token is its format's name, a dot, and MessagePack under AES-SIV in base64url. It is encrypted as
well as authenticated, since it holds a file's path and perhaps a vendor token. Format `s1` holds a
`Grant`, and is no longer issued. Every later format holds a `Ticket`, and authenticates the
format's name too.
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
from gateway.settings import Settings
from gateway.settings.clients import as_tuple

Terms = TypeVar("Terms", bound=Struct)

FIRST_FORMAT = "s1"
MAX_LIFETIME = 7 * 86400
_SAFE_KEY_LENGTH = 32
CLOCK_SKEW = 3600  # the most by which replicas may disagree on whether a URL has expired
# Mail and chat apps may include the punctuation after a URL in the link.
_CLOSING_PUNCTUATION = ".,;:!?)]}>'\"*` \u00a0»”’…。，）"
# MessagePack's marker of an array with a two-byte length, and the length bits of a short array.
_ARRAY_16, _FIXARRAY_LENGTH = b"\xdc", 0x0F


class Grant(Struct, frozen=True, array_like=True):
    """The content of an `s1` token. Its fields are stored by position."""

    caller: str
    connection: str
    account: str
    attachment_id: str
    file_mark: str
    expires_at: float
    vendor_token: str | None = None


class Ticket(Struct, Generic[Terms], frozen=True, array_like=True, kw_only=True):
    """Who made a signed URL, and the `terms` of what it allows.

    The fields are stored by position, so a new field goes last and needs a default.
    """

    id: str | None  # None, as is `key_fingerprint`, in a ticket that was converted from a `Grant`
    caller: str
    key_fingerprint: str | None
    connection: str
    account: str
    expires_at: float
    terms: Terms
    vendor_token: str | None = None
    on_behalf_of: str | None = None
    made_at: float | None = None  # on the store's clock, and up to a second late


class Signer:
    """Seals tokens with the first key and opens them with any key, so that keys can rotate."""

    def __init__(self, signing_key: str, *other_keys: str) -> None:
        self._ciphers = [
            AESSIV(hmac.digest(key.encode(), b"share v1", "sha512"))
            for key in (signing_key, *other_keys)
        ]

    def seal(self, grant: Grant) -> str:
        """Make an `s1` token. The gateway no longer calls this, but it is a released method."""
        return self.seal_as(FIRST_FORMAT, grant)

    def open(self, token: str) -> Grant:
        """Open an `s1` token and check its expiry. Like `seal`, this method is released."""
        grant = self.open_as(FIRST_FORMAT, token, Grant)
        check_expiry(grant.expires_at)
        return grant

    def seal_as(self, format_name: str, content: Struct) -> str:
        """Make a token that ends in a letter or digit, as mail clients drop a last `-` or `_`."""
        plain = msgspec.msgpack.encode(content)
        sealed = to_base64url(self._ciphers[0].encrypt(plain, _associated_data(format_name)))
        if not sealed[-1].isalnum():
            # Base64url ends in `-` or `_` only if the length is a multiple of three bytes. Writing
            # the array's header in its long form adds two bytes and decodes the same.
            plain = _ARRAY_16 + (plain[0] & _FIXARRAY_LENGTH).to_bytes(2) + plain[1:]
            sealed = to_base64url(self._ciphers[0].encrypt(plain, _associated_data(format_name)))
        return f"{format_name}.{sealed}"

    def open_as(self, format_name: str, token: str, into: type[Terms]) -> Terms:
        """Decrypt a token of the given format. The caller must check its expiry."""
        given_format, _, sealed = token.rstrip(_CLOSING_PUNCTUATION).partition(".")
        for cipher in self._ciphers if given_format == format_name else ():
            with suppress(ValueError, InvalidTag):
                plain = cipher.decrypt(from_base64url(sealed), _associated_data(format_name))
                return msgspec.msgpack.decode(plain, type=into)
        raise invalid_link()


def make_signer(settings: Settings) -> Signer | None:
    keys = as_tuple(settings.signing_key)
    return Signer(*keys) if keys else None


def signing_key_warning(settings: Settings) -> str | None:
    if all(len(key) >= _SAFE_KEY_LENGTH for key in as_tuple(settings.signing_key)):
        return None
    return (
        "`signing_key` is short: whoever has one signed URL can try guesses against it, and then "
        f"forge others. Use {_SAFE_KEY_LENGTH} or more random characters: `openssl rand -hex 32`."
    )


def check_expiry(expires_at: float, now: float | None = None) -> None:
    if expires_at <= (now or time.time()):
        raise Forbidden("This link has expired. Ask for a new one.")


def file_mark(capabilities: Capabilities, file: Attachment) -> str:
    """Return a fingerprint that tells a shared file from most later files with the same id.

    An id can be reused only where names are unique, since it is then the file's path.
    """
    return f"{file.size} {file.content_type}" if capabilities.unique_names else ""


def invalid_link() -> Forbidden:
    return Forbidden("This link is not valid.")


def _associated_data(format_name: str) -> list[bytes] | None:
    return None if format_name == FIRST_FORMAT else [format_name.encode()]
