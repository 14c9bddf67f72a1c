"""What a watch remembers of one attachment, in 16 bytes.

`vendor_data`, renditions and the end of processing are left out: they change by themselves.
"""

import hashlib

import msgspec

from adapters.model import Attachment

IMPLIED = b""  # a folder that a write through the gateway may have made on its way

_WIDTH = 4
_UNTOLD = bytes(_WIDTH)


def fingerprint(attachment: Attachment) -> bytes:
    words = (attachment.name, attachment.description, attachment.category, attachment.external_id)
    told = (attachment.content_type, attachment.size, attachment.private)
    parts = ((*words, attachment.status == "failed"), *told)
    return b"".join(_UNTOLD if part is None else _hashed(part) for part in parts)


def reconcile(known: bytes, seen: bytes) -> bytes | None:
    """All that the two tell, or None if they differ. What one does not tell is no difference."""
    if known in (seen, IMPLIED):
        return seen
    merged = b""
    for start in range(0, len(seen), _WIDTH):
        told = {known[start : start + _WIDTH], seen[start : start + _WIDTH]} - {_UNTOLD}
        if len(told) > 1:
            return None
        merged += told.pop() if told else _UNTOLD
    return merged


def _hashed(value: object) -> bytes:
    return hashlib.blake2b(msgspec.msgpack.encode(value), digest_size=_WIDTH).digest()
