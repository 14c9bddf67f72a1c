"""Finds the Unicode spelling in which 4hse has stored a name or folder.

4hse compares bytes, and keeps what it was sent: a Mac sends `a` and an accent, others send `à`.
Text with only one spelling costs no extra call.
"""

import unicodedata
from collections.abc import MutableMapping
from contextlib import suppress

from cachetools import TTLCache

from adapters.errors import NotAFolder, VendorForbidden, VendorRejected
from adapters.fourhse import paths
from adapters.fourhse.lookup import PathLookup
from adapters.fourhse.paths import Jail
from adapters.fourhse.storage import Storage
from adapters.fourhse.wire import FolderNotShownError, Record
from adapters.names import composed

_PAGES_FOR_RARE_SPELLINGS = 5
_MAX_UNPROVEN_PARENTS = 2
_CACHED_FOLDERS = 1024
_CACHED_SECONDS = 30
# Letters that Unicode has twice: Å is also the ångström sign, and ά has an older form.
_LETTERS_ENCODED_TWICE = {
    composed(letter)
    for letter in map(chr, range(0x1F00, 0x2200))
    if composed(letter) != letter and not composed(letter).isascii()
}


def has_other_spellings(text: str) -> bool:
    return not text.isascii() and (len(_normal_forms(text)) > 1 or _has_rare_spellings(text))


def _normal_forms(text: str) -> list[str]:
    return list(dict.fromkeys((text, composed(text), unicodedata.normalize("NFD", text))))


def _has_rare_spellings(text: str) -> bool:
    """Return whether the text has spellings besides NFC and NFD, as one with two accents has."""
    accents = len(unicodedata.normalize("NFD", text)) - len(composed(text))
    return accents > 1 or not _LETTERS_ENCODED_TWICE.isdisjoint(composed(text))


class Spellings:
    def __init__(self, storage: Storage, lookup: PathLookup, jail: Jail) -> None:
        self._storage = storage
        self._concurrent_reads = storage.concurrent_reads
        self._lookup = lookup
        self._root = jail.root
        self._cache: MutableMapping[str, list[str]] = TTLCache(_CACHED_FOLDERS, _CACHED_SECONDS)

    async def possible(self, folder: str) -> list[str]:
        """Return each way in which 4hse may spell a folder, the given one first."""
        if not has_other_spellings(folder):
            return [folder]
        found = ["/"]
        for name in folder.strip("/").split("/"):
            if has_other_spellings(name) and len(found) > _MAX_UNPROVEN_PARENTS:
                try:
                    found = await self._existing_among(found)
                except NotAFolder:
                    return [folder]
            found = [f"{path}/" for path in await self._candidate_paths(found, name)]
            if found and self._root not in found and paths.same_path(found[0], self._root):
                found.append(self._root)
        return list(dict.fromkeys((folder, *found)))

    async def existing(self, folder: str) -> list[str]:
        """Return the spellings of a folder that exist now. Raise NotAFolder if it is a file."""
        self._cache.pop(composed(folder), None)
        found = await self._existing_among(await self.possible(folder))
        self.cache(found)
        return found

    async def likely(self, folder: str) -> list[str]:
        """Like `existing`, but cached. A folder with only one spelling is assumed to exist."""
        if not has_other_spellings(folder):
            return [folder]
        found = self._cache.get(composed(folder)) or await self.existing(folder)
        return sorted(found, key=lambda spelling: spelling != folder)

    def cache(self, spellings: list[str]) -> None:
        if spellings and has_other_spellings(spellings[0]):
            self._cache[composed(spellings[0])] = spellings

    def clear_cache(self) -> None:
        self._cache.clear()

    async def find(self, folder: str, name: str, excluded: tuple[str, ...] = ()) -> Record | None:
        """Return the record that has this name in any spelling, ignoring the `excluded` paths."""
        folders = await self.likely(folder) or await self.possible(folder)
        candidates = [
            path for path in await self._candidate_paths(folders, name) if path not in excluded
        ]
        records = filter(None, await self._concurrent_reads.map(self._lookup.entry, candidates))
        others = (each for each in records if paths.plain(each.attachment_path) not in excluded)
        return next(others, None)

    async def linked(self, path: str) -> Record | None:
        """Return the record at a link's path. Other spellings are tried only if that is missing."""
        with suppress(FolderNotShownError, VendorRejected):
            if record := await self._storage.view(path):
                return record
        with suppress(NotAFolder):
            if has_other_spellings(path):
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

        shown = await self._concurrent_reads.map(find_folder, folders)
        found = list(dict.fromkeys(filter(None, shown)))
        if files and not found:
            raise files[0]
        return found

    async def _candidate_paths(self, folders: list[str], name: str) -> list[str]:
        async def listed(folder: str) -> list[Record]:
            with suppress(VendorForbidden):
                filters = {"parent_path": folder}
                return await self._storage.index.first_records(filters, _PAGES_FOR_RARE_SPELLINGS)
            return []

        found = [folder + spelling for folder in folders for spelling in _normal_forms(name)]
        if _has_rare_spellings(name):
            found += [
                paths.plain(record.attachment_path)
                for records in await self._concurrent_reads.map(listed, folders)
                for record in records
                if paths.same_path(record.attachment_path, found[0])
            ]
            recent = await self._lookup.recent_spellings(f"{found[0]}/") if found else {}
            found += [paths.plain(folder) for folder, exists in recent.items() if exists]
        return list(dict.fromkeys(found))
