"""Tells an adapter which folders exist, according to the gateway's own recent writes."""

import asyncio

from adapters.names import composed
from gateway.cache.recent_writes import RecentWrites, WriteNote, folders_down_to


class RecentFolders:
    """Implements `adapters.contract.FolderHistory`."""

    def __init__(self, writes: RecentWrites) -> None:
        self._writes = writes

    async def record_made(self, folder: str) -> None:
        above = folders_down_to(folder)[-2]
        await self._writes.add([WriteNote(above, folder.removeprefix(above), exists=True)])

    async def spellings(self, folder: str) -> dict[str, bool]:
        above = folders_down_to(folder)[-2:-1]
        merged: dict[str, bool] = {}
        # The writes of two connections have no common order, so "exists" wins.
        for notes in await asyncio.gather(
            *(each.notes_for(above) for each in self._writes.on_server)
        ):
            for spelling, exists in _replay(folder, notes).items():
                merged[spelling] = exists or merged.get(spelling, False)
        return merged


def _replay(folder: str, notes: list[WriteNote]) -> dict[str, bool]:
    """Apply the notes in order. Return whether the folder exists, for each known spelling."""
    wanted, depth = composed(folder), folder.count("/")
    states: dict[str, bool | None] = {}
    for note in notes:
        path = note.parent + note.key
        if note.exists and note.path.startswith(wanted):
            states[folders_down_to(path)[depth - 1]] = True
        elif note.ref.is_folder and (not note.exists or note.unlisted_contents):
            # This folder or one above it was removed, or its contents are unknown.
            for spelling in {folder, *states}:
                if spelling.startswith(path):
                    states[spelling] = False if note.exists is False else None
    return {spelling: exists for spelling, exists in states.items() if exists is not None}
