"""Makes ZIP entry names that are distinct, valid on Windows and safe from path traversal."""

import itertools
import re

from adapters.names import CONTROL_CHARACTER, SEPARATOR, composed, split_extension

_UNSAFE = re.compile(f'{CONTROL_CHARACTER.pattern}|{SEPARATOR.pattern}|[:<>"|?*]')
_WINDOWS_DEVICE = re.compile(r"(?i)(con(in\$|out\$)?|prn|aux|nul|(com|lpt)[\d¹²³]) *(\.|$)")
_FORBIDDEN_ENDING = re.compile(r"[. ]\Z")
_DROPPED_ENDING = re.compile(r"(;\d*|[. ])+$")  # `unzip` takes `;1` for a version number
_MAX_STEM_BYTES = 230  # file systems allow 255, and a number and an extension may follow


class EntryNames:
    """Numbers any name that a common system would extract to the same file as an earlier one."""

    def __init__(self) -> None:
        self._taken: set[str] = set()
        self._last_number: dict[str, int] = {}
        self._folders: dict[tuple[str, ...], str] = {(): ""}

    def folder(self, parts: tuple[str, ...]) -> str:
        """Return a folder's path with a trailing slash. The path of the top folder is empty."""
        for depth in range(1, len(parts) + 1):
            if parts[:depth] not in self._folders:
                above = self._folders[parts[: depth - 1]]
                self._folders[parts[:depth]] = self._unique(above, parts[depth - 1]) + "/"
        return self._folders[parts]

    def file(self, folder_parts: tuple[str, ...], name: str) -> str:
        return self._unique(self.folder(folder_parts), name)

    def _unique(self, folder: str, name: str) -> str:
        stem, extension = split_extension(_UNSAFE.sub("_", name))
        stem = stem.encode()[:_MAX_STEM_BYTES].decode(errors="ignore")
        if extension:
            extension = _FORBIDDEN_ENDING.sub("_", extension)
        else:
            stem = _FORBIDDEN_ENDING.sub("_", stem) or "_"
        if _WINDOWS_DEVICE.match(stem):
            stem = "_" + stem
        plain = folder + stem + extension
        numbers = itertools.count(self._last_number.get(_comparable(plain), 1) + 1)
        path = plain
        while _comparable(path) in self._taken:
            number = self._last_number[_comparable(plain)] = next(numbers)
            path = f"{folder}{stem} ({number}){extension}"
        self._taken.add(_comparable(path))
        return path


def _comparable(path: str) -> str:
    folded = composed(path).casefold()
    return _DROPPED_ENDING.sub("", folded)
