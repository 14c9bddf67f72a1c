"""Finds ZIP members that clamd cannot unpack. clamd skips them, and cannot be set to report it."""

import re

# Matches a local header whose method is Shrink, LZMA, Zstandard, XZ, JPEG, WavPack or PPMd.
_HEADER = re.compile(rb"PK\x03\x04.\0..[\x01\x0e\x14\x5d\x5f-\x62]\0", re.DOTALL)
_OVERLAP = 9  # a header may span two chunks


class UnsupportedMethodDetector:
    """Searches the outermost archive. The shipped `unscannable.ndb` covers nested ones in clamd."""

    def __init__(self) -> None:
        self.found = False
        self._tail = b""

    def feed(self, chunk: bytes) -> None:
        if _HEADER.search(self._tail + chunk[:_OVERLAP]) or _HEADER.search(chunk):
            self.found = True
        self._tail = (self._tail + chunk[-_OVERLAP:])[-_OVERLAP:]
