"""A 16-byte fingerprint of an attachment, by which a watch notices that it has changed.

A fingerprint is four hashes: one of the text fields and of whether processing failed, and one each
of the content type, the size and the private flag, which a vendor may not always report.
`vendor_data`, renditions and the end of processing are left out, since they change by themselves.
"""

import hashlib

import msgspec

from adapters.model import Attachment

IMPLIED_FOLDER = b""  # a folder that a write through the gateway may have created

_WIDTH = 4
_UNKNOWN = bytes(_WIDTH)


def fingerprint(attachment: Attachment) -> bytes:
    texts = (attachment.name, attachment.description, attachment.category, attachment.external_id)
    optional = (attachment.content_type, attachment.size, attachment.private)
    parts = ((*texts, attachment.status == "failed"), *optional)
    return b"".join(_UNKNOWN if part is None else _hashed(part) for part in parts)


def merge(known: bytes, seen: bytes) -> bytes | None:
    """Combine two fingerprints, or return None if they differ in a field that both have."""
    if known in (seen, IMPLIED_FOLDER):
        return seen
    merged = b""
    for start in range(0, len(seen), _WIDTH):
        values = {known[start : start + _WIDTH], seen[start : start + _WIDTH]} - {_UNKNOWN}
        if len(values) > 1:
            return None
        merged += values.pop() if values else _UNKNOWN
    return merged


def _hashed(value: object) -> bytes:
    return hashlib.blake2b(msgspec.msgpack.encode(value), digest_size=_WIDTH).digest()
