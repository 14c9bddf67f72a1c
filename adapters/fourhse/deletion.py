"""Deletes files and folders, and removes contents or links only if the caller asked for that."""

from contextlib import suppress

from adapters.errors import (
    GatewayError,
    NotEmpty,
    NotFound,
    OutcomeUnknown,
    VendorError,
    VendorRejected,
)
from adapters.fourhse import paths, previews, wire
from adapters.fourhse.lookup import PathLookup
from adapters.fourhse.storage import Storage
from adapters.fourhse.wire import EmptyPreviewError, Record
from adapters.transport.call import Reply

_FOLDER = {"type": "folder"}
_UNCONFIRMED = "4hse did not confirm the delete. Look before you repeat it."


class Deleter:
    def __init__(self, storage: Storage, lookup: PathLookup) -> None:
        self._storage = storage
        self._index = storage.index
        self._lookup = lookup

    async def delete(self, record: Record, *, force: bool, recursive: bool) -> None:
        # 4hse deletes a folder with all its contents, and only a specific media type proves that a
        # record is a file.
        if not recursive and not record.is_surely_file:
            folder = paths.plain(record.attachment_path) + "/"
            if await self._index.has_children(
                folder, folder_exists=record.is_folder, is_stale=self._lookup.is_stale
            ):
                raise NotEmpty("The folder is not empty. Delete it with recursive=true.")
        first, *others = self._lookup.write_paths(record)
        if others:
            await self._delete_each_spelling(first, others[0], force)
        else:
            await self._delete(record, force)

    async def _delete_each_spelling(self, first: str, second: str, force: bool) -> None:
        """Delete a folder without and with its slash: 4hse may report success for a wrong path."""
        try:
            await self._delete(Record(first, data=_FOLDER), force)
        except NotFound:
            await self._delete(Record(second), force)
            return
        try:
            await self._delete(Record(second), force)
        except NotFound:
            return
        except (VendorRejected, VendorError) as error:
            raise OutcomeUnknown(_UNCONFIRMED, error.vendor) from None

    async def _delete(self, record: Record, force: bool) -> None:
        try:
            await self._send(record, force=force)
        except EmptyPreviewError:
            # Some servers preview every unforced delete, linked or not.
            with suppress(NotFound):
                await self._send(record, force=True)

    async def _send(self, record: Record, *, force: bool) -> None:
        reply = await self._storage.delete(record.attachment_path, force=force)
        # A success with a body may be only the preview.
        gone = await self._lookup.is_gone(record) if reply.body.strip() else True
        claims_success = force or reply.json() is True
        if gone is None:
            gone = claims_success or await self._folder_is_gone(record, reply)
        if gone is None or (claims_success and not gone):
            raise OutcomeUnknown(_UNCONFIRMED)
        if not gone:
            raise wire.not_deleted(reply)

    async def _folder_is_gone(self, record: Record, reply: Reply) -> bool | None:
        """Decide from the reply and the index whether a folder is gone. None means unknown."""
        if not record.is_folder:
            return None
        if previews.is_preview(reply.json()):
            return False
        with suppress(GatewayError):
            if await self._index.find_folder(record.ref) is None:
                return True
        return None
