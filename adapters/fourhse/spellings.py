"""Finds how 4hse spells a name or folder that Unicode lets one write in several ways.

4hse compares bytes, and keeps what it was sent: a Mac sends `a` and an accent, others send `à`.
Text with only one spelling costs no call here.
"""

import unicodedata
from collections.abc import MutableMapping
from contextlib import suppress

from cachetools import TTLCache

from adapters.errors import NotAFolder, VendorForbidden, VendorRejected
from adapters.fourhse import paths
from adapters.fourhse.errors import FolderNotShown
from adapters.fourhse.lookup import Lookup
from adapters.fourhse.paths import Jail
from adapters.fourhse.storage import Storage
from adapters.fourhse.wire import Record
from adapters.names import composed

_PAGES_FOR_RARE_SPELLINGS = 5
_MAX_UNPROVEN_PARENTS = 2
_CACHED_FOLDERS = 1024
_CACHED_SECONDS = 30
# Letters that Unicode has twice: Å is also the ångström sign, and ά has an older form.
_DOUBLED = {
    composed(letter)
    for letter in map(chr, range(0x1F00, 0x2200))
    if composed(letter) != letter and not composed(letter).isascii()
}


def has_spellings(text: str) -> bool:
    return not text.isascii() and (len(_usual(text)) > 1 or _has_rare_spellings(text))


def _usual(text: str) -> list[str]:
    return list(dict.fromkeys((text, composed(text), unicodedata.normalize("NFD", text))))


def _has_rare_spellings(text: str) -> bool:
    """With two accents, one can be composed and the other not."""
    accents = len(unicodedata.normalize("NFD", text)) - len(composed(text))
    return accents > 1 or not _DOUBLED.isdisjoint(composed(text))


class Spellings:
    def __init__(self, storage: Storage, lookup: Lookup, jail: Jail) -> None:
        self._storage = storage
        self._concurrent_reads = storage.concurrent_reads
        self._lookup = lookup
        self._root = jail.root
        self._known: MutableMapping[str, list[str]] = TTLCache(_CACHED_FOLDERS, _CACHED_SECONDS)

    async def possible(self, folder: str) -> list[str]:
        """Each way in which 4hse may spell a folder, the given one first."""
        if not has_spellings(folder):
            return [folder]
        found = ["/"]
        for name in folder.strip("/").split("/"):
            if has_spellings(name) and len(found) > _MAX_UNPROVEN_PARENTS:
                try:
                    found = await self._existing_among(found)
                except NotAFolder:
                    return [folder]
            found = [f"{path}/" for path in await self._paths(found, name)]
            if found and self._root not in found and paths.same_path(found[0], self._root):
                found.append(self._root)
        return list(dict.fromkeys((folder, *found)))

    async def existing(self, folder: str) -> list[str]:
        """The spellings that 4hse shows now. Raises NotAFolder."""
        self._known.pop(composed(folder), None)
        found = await self._existing_among(await self.possible(folder))
        self.remember(found)
        return found

    async def likely(self, folder: str) -> list[str]:
        """As `existing`, from memory if it can be. A folder with one spelling is not looked for."""
        if not has_spellings(folder):
            return [folder]
        found = self._known.get(composed(folder)) or await self.existing(folder)
        return sorted(found, key=lambda spelling: spelling != folder)

    def remember(self, spellings: list[str]) -> None:
        if spellings and has_spellings(spellings[0]):
            self._known[composed(spellings[0])] = spellings

    def forget(self) -> None:
        self._known.clear()

    async def find(self, folder: str, name: str, besides: tuple[str, ...] = ()) -> Record | None:
        """What has this name in any spelling, leaving out the paths in `besides`."""
        folders = await self.likely(folder) or await self.possible(folder)
        candidates = [path for path in await self._paths(folders, name) if path not in besides]
        records = filter(None, await self._concurrent_reads.each(self._lookup.entry, candidates))
        others = (each for each in records if paths.plain(each.attachment_path) not in besides)
        return next(others, None)

    async def linked(self, path: str) -> Record | None:
        """What a link's path leads to, which is looked for further only if it is not just there."""
        with suppress(FolderNotShown, VendorRejected):
            if record := await self._storage.view(path):
                return record
        with suppress(NotAFolder):
            if has_spellings(path):
                return await self.find(*paths.split(path), (paths.plain(path),))
        return None

    async def _existing_among(self, folders: list[str]) -> list[str]:
        files: list[NotAFolder] = []

        async def find_folder(folder: str) -> str | None:
            try:
                return await self._lookup.existing_folder(folder)
            except NotAFolder as file:
                files.append(file)
                return None

        shown = await self._concurrent_reads.each(find_folder, folders)
        found = list(dict.fromkeys(filter(None, shown)))
        if files and not found:
            raise files[0]
        return found

    async def _paths(self, folders: list[str], name: str) -> list[str]:
        async def listed(folder: str) -> list[Record]:
            with suppress(VendorForbidden):
                filters = {"parent_path": folder}
                return await self._storage.index.first_records(filters, _PAGES_FOR_RARE_SPELLINGS)
            return []

        found = [folder + spelling for folder in folders for spelling in _usual(name)]
        if _has_rare_spellings(name):
            found += [
                paths.plain(record.attachment_path)
                for records in await self._concurrent_reads.each(listed, folders)
                for record in records
                if paths.same_path(record.attachment_path, found[0])
            ]
            recent = await self._lookup.recent_spellings(f"{found[0]}/") if found else {}
            found += [paths.plain(folder) for folder, exists in recent.items() if exists]
        return list(dict.fromkeys(found))
