"""Hashes values for use in store keys, so that a key holds no user's text and no secret."""

import hashlib

import msgspec

_encode = msgspec.msgpack.Encoder().encode


def digest(*parts: object) -> str:
    return hashlib.blake2b(_encode(parts), digest_size=16).hexdigest()
