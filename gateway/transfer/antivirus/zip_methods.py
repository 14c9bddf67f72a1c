"""Finds ZIP members that clamd cannot unpack. It skips them, and has no setting to report that."""

import re

# A local header with the method Shrink, LZMA, Zstandard, XZ, JPEG, WavPack or PPMd.
_HEADER = re.compile(rb"PK\x03\x04.\0..[\x01\x0e\x14\x5d\x5f-\x62]\0", re.DOTALL)
_OVERLAP = 9  # a header may span two chunks


class UnsupportedMethods:
    """Sees only the outermost archive. The shipped `unscannable.ndb` makes clamd see the others."""

    def __init__(self) -> None:
        self.found = False
        self._tail = b""

    def feed(self, chunk: bytes) -> None:
        if _HEADER.search(self._tail + chunk[:_OVERLAP]) or _HEADER.search(chunk):
            self.found = True
        self._tail = (self._tail + chunk[-_OVERLAP:])[-_OVERLAP:]
