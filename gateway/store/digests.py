"""Short, collision-proof names, so that keys hold no user's text and no secret."""

import hashlib

import msgspec

_encode = msgspec.msgpack.Encoder().encode


def digest(*parts: object) -> str:
    return hashlib.blake2b(_encode(parts), digest_size=16).hexdigest()
