"""Decodes text as editors and shells save it: UTF-8, UTF-16 or UTF-32, with or without a BOM."""

import json


def decode_text(data: bytes) -> str:
    """Raise UnicodeDecodeError for a legacy code page, which could only be guessed."""
    return data.decode(json.detect_encoding(data))
