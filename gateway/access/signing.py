"""Tokens for download URLs that need no key.

Format 1: `s1.` and the grant as MessagePack under AES-SIV, in base64url. Encrypted rather than
only signed, since a grant holds a file's path and perhaps a vendor token.
"""

import hmac
import time

import msgspec
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESSIV
from msgspec import Struct

from adapters.contract import Capabilities
from adapters.errors import Forbidden
from adapters.ids import from_base64url, to_base64url
from adapters.model import Attachment

_PREFIX = "s1."


class Grant(Struct, frozen=True, array_like=True):
    caller: str
    connection: str
    account: str
    attachment_id: str
    file_mark: str
    expires_at: float
    vendor_token: str | None = None


class Signer:
    def __init__(self, signing_key: str) -> None:
        self._cipher = AESSIV(hmac.digest(signing_key.encode(), b"share v1", "sha512"))

    def seal(self, grant: Grant) -> str:
        return _PREFIX + to_base64url(self._cipher.encrypt(msgspec.msgpack.encode(grant), None))

    def open(self, token: str) -> Grant:
        try:
            if not token.startswith(_PREFIX):
                raise invalid_link()
            plain = self._cipher.decrypt(from_base64url(token.removeprefix(_PREFIX)), None)
        except (ValueError, InvalidTag):
            raise invalid_link() from None
        grant = msgspec.msgpack.decode(plain, type=Grant)
        if grant.expires_at <= time.time():
            raise Forbidden("This link has expired. Ask for a new one.")
        return grant


def file_mark(capabilities: Capabilities, file: Attachment) -> str:
    """Where an id is a path, a later file can have the same one. This tells most of them apart."""
    return f"{file.size} {file.content_type}" if capabilities.unique_names else ""


def invalid_link() -> Forbidden:
    return Forbidden("This link is not valid.")
