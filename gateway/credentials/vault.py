"""A connection's saved session, encrypted under a key that is derived from its credentials.

Stored format 1: the byte 0x01, a 12-byte nonce, then the session as JSON under AES-256-GCM. The
name in the store is derived from the credentials too, so changed credentials start without a
session, and a renamed connection keeps its session.
"""

import asyncio
import hashlib
import hmac
import secrets
from concurrent.futures import ThreadPoolExecutor
from functools import cached_property, lru_cache

import msgspec
import structlog
from cryptography.exceptions import InvalidTag
from cryptography.hazmat.primitives.ciphers.aead import AESGCM

from adapters.sessions import Session
from adapters.settings import ConnectionSettings
from gateway.store.contract import Store, make_key

log = structlog.get_logger()

_FORMAT = b"\x01"
_NONCE_END = 13
_SALT = b"attachment-gateway credentials v1"
_ITERATIONS = 100_000  # someone with a Redis dump must not guess a password cheaply
_derivation_thread = ThreadPoolExecutor(1, "key-derivation")


class Vault:
    """Key derivation is slow on purpose, so a thread runs it while the gateway starts."""

    def __init__(self, store: Store, settings: ConnectionSettings) -> None:
        self._identity = msgspec.json.encode(
            [settings.vendor, settings.secrets(), settings.account()]
        )
        self.store = store
        self._derivation = _derivation_thread.submit(
            _derive_master_key, self._identity, _ITERATIONS
        )

    async def wait_for_key(self) -> None:
        """Wait for the thread. Other methods derive the key themselves if it is still queued."""
        await asyncio.shield(asyncio.wrap_future(self._derivation))

    def key(self, purpose: str) -> str:
        return make_key(self._account, purpose)

    def fingerprint(self, data: bytes) -> str:
        """Hash `data` together with the credentials, in a way that reveals neither."""
        return self._derive(b"fingerprint " + data)[:16].hex()

    async def load(self) -> Session | None:
        sealed = await self.store.load(self.key("session"))
        return None if sealed is None else self.unseal(sealed)

    def unseal(self, sealed: bytes) -> Session | None:
        try:
            plain = self._cipher.decrypt(sealed[1:_NONCE_END], sealed[_NONCE_END:], sealed[:1])
            return msgspec.json.decode(plain, type=Session)
        except (InvalidTag, ValueError, msgspec.DecodeError):
            log.warning("a saved session is damaged, and is ignored", key=self.key("session"))
            return None

    async def save(self, session: Session) -> None:
        nonce = secrets.token_bytes(_NONCE_END - 1)
        sealed = self._cipher.encrypt(nonce, msgspec.json.encode(session), _FORMAT)
        await self.store.save(self.key("session"), _FORMAT + nonce + sealed)

    @cached_property
    def _master_key(self) -> bytes:
        if self._derivation.running() or self._derivation.done():
            return self._derivation.result()
        return _derive_master_key(self._identity, _ITERATIONS)

    @cached_property
    def _cipher(self) -> AESGCM:
        return AESGCM(self._derive(b"encryption"))

    @cached_property
    def _account(self) -> str:
        return self.fingerprint(b"name")

    def _derive(self, label: bytes) -> bytes:
        return hmac.digest(self._master_key, label, "sha256")


@lru_cache(256)
def _derive_master_key(identity: bytes, iterations: int) -> bytes:
    return hashlib.pbkdf2_hmac("sha256", identity, _SALT, iterations)
