"""Merges the gateway's recent writes into the rows of a vendor index that may lag behind them."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from adapters.model import Position, Row, Search
from adapters.names import composed
from gateway.cache.recent_writes import WriteNote, folders_down_to

# A path to look up, and to list at this position if it exists.
Unverified = tuple[Position, WriteNote]
Rank = tuple[int, str]


class WriteOverlay:
    """The recent writes within one search. The index is assumed to sort paths by code point."""

    def __init__(self, search: Search, notes: Iterable[WriteNote]) -> None:
        self._parents = [composed(parent) for parent in search.parents]
        self._recursive = search.recursive
        self._notes: dict[str, WriteNote] = {}
        self._removed_folders: tuple[str, ...] = ()
        for note in notes:
            self._add_note(note)
        expected = (note for note in self._notes.values() if note.exists is not False)
        self._expected = {_path(note): note for note in sorted(expected, key=self._rank)}
        self._looked_up: set[str] = set()

    @property
    def expected(self) -> list[WriteNote]:
        return list(self._expected.values())

    def resume_at(self, row: Row) -> None:
        """Drop the expected paths that sort before this row, since an earlier page had them."""
        self._pop_before(self._rank_of(row))

    def merge(self, reply: list[Row], position: Position, *, last: bool) -> list[Row | Unverified]:
        """Return one reply of the index, with its missing and doubtful rows marked for a lookup."""
        if not (self._notes or self._removed_folders):
            return list(reply)
        for row in reply:
            self._expected.pop(_path(WriteNote.of(row.attachment)), None)
        missing = self.expected if last else self._pop_before(max(map(self._rank_of, reply)))
        missing.reverse()
        entries: list[Row | Unverified] = []
        for row in reply:
            while missing and self._rank(missing[-1]) < self._rank_of(row):
                entries.append((position, missing.pop()))
            position, listed = row.position, WriteNote.of(row.attachment)
            if _path(listed) not in self._looked_up:
                suspect = self._to_verify(listed)
                entries.append((position, suspect) if suspect else row)
        entries += [(position, note) for note in reversed(missing)]
        self._looked_up.update(_path(entry[1]) for entry in entries if not isinstance(entry, Row))
        return entries

    def _add_note(self, note: WriteNote) -> None:
        if note.ref.is_folder and not note.exists:
            folder = note.parent + note.key
            self._removed_folders += (folder,)
            if note.exists is False:
                self._notes = {p: n for p, n in self._notes.items() if not p.startswith(folder)}
        for each in (*_folders_above(note), note):
            if self._parent_index(each) is not None:
                self._notes[_path(each)] = each

    def _to_verify(self, listed: WriteNote) -> WriteNote | None:
        """Return the note to look up if the listed row may be out of date, and otherwise None."""
        note = self._notes.get(_path(listed))
        if note is None:
            return listed if listed.parent.startswith(self._removed_folders) else None
        if not note.exists:
            return listed
        same = all(getattr(note, f) == getattr(listed, f) for f in ("key", "size", "content_type"))
        return None if same else note

    def _pop_before(self, reached: Rank) -> list[WriteNote]:
        """Remove and return the expected notes that the index should have listed by now."""
        paths = [path for path, note in self._expected.items() if self._rank(note) < reached]
        return [self._expected.pop(path) for path in paths]

    def _rank(self, note: WriteNote) -> Rank:
        return self._parent_index(note) or 0, _path(note)

    def _rank_of(self, row: Row) -> Rank:
        section, path = self._rank(WriteNote.of(row.attachment))
        return section, row.sorted_as or path

    def _parent_index(self, note: WriteNote) -> int | None:
        """Return the index of the search's parent under which the note would be listed."""
        folder = composed(note.parent)
        showing = [
            (len(parent), number)
            for number, parent in enumerate(self._parents)
            if folder == parent or (self._recursive and folder.startswith(parent))
        ]
        return min(showing)[1] if showing else None  # nested parents count as the outermost


def _path(note: WriteNote) -> str:
    """Return the path without a trailing slash, since a file and a folder cannot share a name."""
    return note.parent + note.key.removesuffix("/")


def _folders_above(note: WriteNote) -> Iterator[WriteNote]:
    """Yield a note for each folder above this one, since the write may have created them."""
    if note.exists is not False:
        folders = folders_down_to(note.parent)
        for above, folder in pairwise(folders):
            yield WriteNote(above, folder.removeprefix(above), note.exists)
