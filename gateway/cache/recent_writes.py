"""The paths that the gateway has written lately, for as long as a vendor's index may lag.

A note only says where to doubt the index. What is there now is always asked of the vendor.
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

LONGEST_LAG = 120


class WriteNote(Struct, frozen=True, array_like=True):
    """Stored as MessagePack under keys named `recent1`."""

    parent: str
    key: str
    exists: bool | None  # None: the write's outcome is unknown
    size: int | None = None
    content_type: str | None = None
    unlisted_contents: bool = False  # a folder that came with more than there are notes of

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
        # Those of all connections to one server, of which any two may be to the same files.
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
            # They may now arrive after the notes of later writes, and must not overrule those.
            uncertain = self._additions(replace(note, exists=None) for note in notes)
            await self._outbox.send(partial(self._sets.add, uncertain))

    async def notes_for(
        self, folders: Sequence[str], *, need_store: bool = False
    ) -> list[WriteNote]:
        """Oldest first: writes below these folders, and folders that came or went whole."""
        keys = [self._whole_folders, *map(self._key_below, folders)]
        return list(map(_decode, await self._sets.members(keys, need_store=need_store)))

    async def erase_below(
        self, folder: str, listed: Iterable[Ref], left: Iterable[WriteNote]
    ) -> None:
        """Replace the notes, which hold names, by one that has all rows below a folder verified.

        `listed` is what the folder held, and `left` what it still holds.
        """
        notes = await self.notes_for([folder], need_store=True)
        below = [note for note in notes if composed(note.parent).startswith(composed(folder))]
        removed = {note.ref: note.exists is False for note in notes}
        depth, held = folder.count("/"), [ref.parent for ref in listed]
        ways = (folders_down_to(parent) for parent in (*held, *(note.parent for note in below)))
        marks = []
        for above, spelled in {(way[depth - 2], way[depth - 1]) for way in ways}:
            marks.append(WriteNote(above, spelled.removeprefix(above), exists=False))
            if held or not removed.get(marks[-1].ref):
                marks.append(WriteNote(above, spelled.removeprefix(above), exists=True))
        await self._sets.add(self._additions(marks))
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
    """`/`, `/a/` and `/a/b/` for the last of them."""
    return [folder[: end + 1] for end, letter in enumerate(folder) if letter == "/"]
