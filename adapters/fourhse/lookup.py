"""Finds the record at an exact path, through the index where `view` does not show folders."""

import re
from contextlib import suppress

from adapters.contract import FolderHistory
from adapters.errors import (
    GatewayError,
    NotAFolder,
    NotFound,
    NotIndexed,
    VendorError,
    VendorForbidden,
    VendorRejected,
)
from adapters.fourhse import paths
from adapters.fourhse.storage import Storage, missing
from adapters.fourhse.wire import AssumedFolder, FolderNotShownError, Record
from adapters.ids import Ref
from adapters.transport.call import vendor_status

# A server may decode twice, trim or re-encode, and then look for another name.
_MAY_NOT_SURVIVE_A_URL = re.compile(r"[%+;\\\x00-\x1f\ufffd]|//|/[.\s]|\s(/|\Z)")


class PathLookup:
    def __init__(self, storage: Storage, history: FolderHistory | None = None) -> None:
        self._history = history
        self._storage = storage
        self._index = storage.index
        self._shows_folders = False  # set once a view of a folder has worked

    async def record(self, ref: Ref) -> Record:
        """Return the record, whose path is spelled as writes must spell it, or raise NotFound."""
        path = ref.parent + ref.key
        record = await (self._folder(path) if ref.is_folder else self._storage.view(path))
        if record is None or paths.split(record.attachment_path) != paths.split(path):
            raise missing()
        if not (record.may_be_folder if ref.is_folder else record.ref == ref):
            raise missing()
        return record

    async def entry(self, path: str) -> Record | None:
        """Return the file or folder at a path, or None if the name is free."""
        path = path.removesuffix("/")
        try:
            return await self._storage.view(path) or await self._folder_or_none(path, quickly=True)
        except (VendorRejected, VendorForbidden, VendorError) as error:
            # These are also the ways in which `view` may refuse a folder.
            if vendor_status(error) not in (400, 403, 405, 422, 500):
                raise
            record = await self._folder_or_none(path, quickly=False)
            if record is None and not isinstance(error, VendorRejected):
                raise
            return record

    async def existing_folder(self, folder: str) -> str | None:
        """Return the folder's path at 4hse, or None. Raise NotAFolder if it is a file."""
        try:
            record = await self._folder(folder)
        except (NotIndexed, VendorForbidden):
            # The folder above may be closed to this user, so see whether this one holds anything.
            with suppress(VendorForbidden):
                inside = await self._index.first_records({"root_path": folder})
                if any(record.ref.parent.startswith(folder) for record in inside):
                    return folder
            return None
        except NotFound:
            return None
        if record.is_likely_file:
            raise NotAFolder(f"{paths.plain(folder)} is a file, so nothing can be put below it.")
        return paths.plain(record.attachment_path) + "/"

    async def recent_spellings(self, folder: str) -> dict[str, bool]:
        return await self._history.spellings(folder) if self._history else {}

    async def record_made(self, folder: str) -> None:
        if self._history:
            await self._history.record_made(folder)

    def write_paths(self, record: Record) -> list[str]:
        """Return the paths to try in a write. An assumed folder may or may not need its slash."""
        path = record.attachment_path
        if isinstance(record, AssumedFolder) and not self._index.folders_end_in_slash:
            return [paths.plain(path), path]
        return [path]

    async def is_gone(self, record: Record) -> bool | None:
        """Ask `view`, not the lagging index, whether the record is gone. None means unknown."""
        with suppress(GatewayError):
            if await self._storage.view(record.attachment_path):
                return False
            if self._shows_folders or not record.is_folder:
                return True
        return None

    def can_view(self, path: str) -> bool:
        """Return whether the path survives in a URL, so that a 404 for it can be trusted."""
        return not _MAY_NOT_SURVIVE_A_URL.search(path)

    async def is_stale(self, listed: Record) -> bool:
        """Return whether `view` proves that a record from the index no longer exists."""
        path = listed.attachment_path
        if not self.can_view(path) or not (listed.is_surely_file or self._shows_folders):
            return False
        return await self._storage.denies(path)

    async def _folder(self, folder: str, *, quickly: bool = False) -> Record:
        """Return the record at a folder's path, which may turn out to be a file.

        Pass `quickly` if `view` has just found nothing at the path without its slash. That path is
        then not tried again, and the index is searched by name and not read whole.
        """
        with suppress(FolderNotShownError):
            if record := await self._storage.view(folder, exactly=quickly):
                self._shows_folders |= record.is_folder
                return record
            if self._shows_folders:
                raise missing()
        # The gateway's own writes are newer than the index.
        exists = (await self.recent_spellings(folder)).get(folder)
        if exists is False:
            raise missing()
        if record := await self._index.find_folder(paths.folder_ref(folder), by_search=quickly):
            return record
        if exists:
            return AssumedFolder(folder)
        raise NotIndexed(missing().detail)

    async def _folder_or_none(self, path: str, *, quickly: bool) -> Record | None:
        with suppress(NotFound):
            return await self._folder(f"{path}/", quickly=quickly)
        return None
