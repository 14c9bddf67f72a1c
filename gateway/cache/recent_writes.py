"""Notes the paths that the gateway has written, for as long as a vendor's index may lag.

A note only says where the index may be wrong. The vendor is always asked what is there now.
"""

from collections.abc import Iterable, Sequence
from functools import partial
from typing import Self

import msgspec
from msgspec import Struct
from msgspec.structs import replace

from adapters.ids import Ref
from adapters.model import Attachment
from adapters.names import composed
from gateway.store.contract import Additions, Store, StoreUnavailable, make_key
from gateway.store.digests import digest
from gateway.store.outbox import Outbox

LONGEST_LAG = 120  # seconds


class WriteNote(Struct, frozen=True, array_like=True):
    """One written path. It is stored as MessagePack under keys named `recent1`."""

    parent: str
    key: str
    exists: bool | None  # None: the write's outcome is unknown
    size: int | None = None
    content_type: str | None = None
    unlisted_contents: bool = False  # a moved folder that holds too many items to note each

    @classmethod
    def of(cls, item: Attachment) -> Self:
        return cls(item.parent, item.ref.key, True, item.size, item.content_type)

    @property
    def ref(self) -> Ref:
        return Ref(self.parent, self.key)

    @property
    def path(self) -> str:
        return composed(self.parent + self.key)


_decode = msgspec.msgpack.Decoder(WriteNote).decode


class RecentWrites:
    def __init__(
        self, store: Store, outbox: Outbox, connection: str, on_server: list[Self]
    ) -> None:
        # `on_server` lists all connections to this server, which may reach the same files.
        self.on_server = on_server
        on_server.append(self)
        self._outbox = outbox
        self._connection = connection
        self._sets = store.expiring_sets(LONGEST_LAG)
        self._whole_folders = make_key(connection, "recent1", "folders")

    async def add(self, notes: Sequence[WriteNote]) -> None:
        try:
            await self._sets.add(self._additions(notes))
        except StoreUnavailable:
            # A retried note may arrive after those of later writes, and must not overrule them.
            uncertain = self._additions(replace(note, exists=None) for note in notes)
            await self._outbox.send(partial(self._sets.add, uncertain))

    async def notes_for(
        self, folders: Sequence[str], *, need_store: bool = False
    ) -> list[WriteNote]:
        """Return the notes below these folders and those of whole folders, oldest first."""
        keys = [self._whole_folders, *map(self._key_below, folders)]
        return list(map(_decode, await self._sets.members(keys, need_store=need_store)))

    async def erase_below(
        self, folder: str, listed: Iterable[Ref], left: Iterable[WriteNote]
    ) -> None:
        """Remove the notes below a folder, because they hold file names.

        Notes on the folder itself replace them, and make listings verify every row below it.
        `listed` is what the folder held before the erasure, and `left` is what it still holds.
        """
        notes = await self.notes_for([folder], need_store=True)
        below = [note for note in notes if composed(note.parent).startswith(composed(folder))]
        removed = {note.ref: note.exists is False for note in notes}
        depth, listed_parents = folder.count("/"), [ref.parent for ref in listed]
        chains = map(folders_down_to, listed_parents + [note.parent for note in below])
        folder_notes = []
        for above, spelling in {(chain[depth - 2], chain[depth - 1]) for chain in chains}:
            folder_notes.append(WriteNote(above, spelling.removeprefix(above), exists=False))
            if listed_parents or not removed.get(folder_notes[-1].ref):
                folder_notes.append(WriteNote(above, spelling.removeprefix(above), exists=True))
        await self._sets.add(self._additions(folder_notes))
        await self._sets.remove(self._additions(below))
        await self._sets.add(self._additions(left))

    def _additions(self, notes: Iterable[WriteNote]) -> Additions:
        return [(self._keys_for(note), msgspec.msgpack.encode(note)) for note in notes]

    def _keys_for(self, note: WriteNote) -> list[str]:
        if note.ref.is_folder and (not note.exists or note.unlisted_contents):
            return [self._whole_folders]
        return [self._key_below(folder) for folder in folders_down_to(note.parent)]

    def _key_below(self, folder: str) -> str:
        return make_key(self._connection, "recent1", digest(composed(folder)))


def folders_down_to(folder: str) -> list[str]:
    """Return a folder's ancestors and the folder itself: `/a/b/` gives `/`, `/a/` and `/a/b/`."""
    return [folder[: end + 1] for end, letter in enumerate(folder) if letter == "/"]
