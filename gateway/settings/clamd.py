"""Parses the `clamd` setting."""

import re

_HOST = r"(?:[\w-]{1,63}\.)*[\w-]{1,63}\.?"
_HOST_AND_PORT = re.compile(rf"(?:\[([0-9a-fA-F:.]+)\]|({_HOST})):([0-9]+)", re.ASCII)
_MAX_PORT = 65535
_MAX_PATH_BYTES = 107


def parse_clamd(text: str) -> str | tuple[str, int]:
    """Return the path of a Unix socket, or a host and port."""
    if "/" in text and "://" not in text and not text.startswith("unix:") and text.isprintable():
        if len(text.encode()) > _MAX_PATH_BYTES:
            raise ValueError(f"`clamd` is too long: a socket's path has {_MAX_PATH_BYTES} bytes")
        return text
    match = _HOST_AND_PORT.fullmatch(text)
    if not match or not 0 < int(match[3]) <= _MAX_PORT:
        raise ValueError(
            '`clamd` must be a host and port, such as "127.0.0.1:3310", or a socket\'s path, '
            'such as "/run/clamav/clamd.ctl"'
        )
    return match[1] or match[2], int(match[3])
