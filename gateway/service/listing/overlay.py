"""Merges the gateway's recent writes into the rows of a vendor index that may lag behind them."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from adapters.model import Position, Row, Search
from adapters.names import composed
from gateway.cache.recent_writes import Note, folders_down_to

Unverified = tuple[Position, Note]  # to be looked up, and listed here if it is there
Rank = tuple[int, str]


class WriteOverlay:
    """Paths are in the vendor's own spelling, and it is taken to sort them by code point."""

    def __init__(self, search: Search, notes: Iterable[Note]) -> None:
        self._parents = [composed(parent) for parent in search.parents]
        self._recursive = search.recursive
        self._notes: dict[str, Note] = {}
        self._removed_folders: tuple[str, ...] = ()
        for note in notes:
            self._take(note)
        awaited = (note for note in self._notes.values() if note.exists is not False)
        self._awaited = {_path(note): note for note in sorted(awaited, key=self._rank)}
        self._looked_up: set[str] = set()

    @property
    def awaited(self) -> list[Note]:
        return list(self._awaited.values())

    def skip_those_before(self, row: Row) -> None:
        """For a listing that is resumed at this row: an earlier page had them."""
        self._due(self._rank_of(row))

    def merge(self, reply: list[Row], position: Position, *, last: bool) -> list[Row | Unverified]:
        """One reply of the index, with its missing and possibly stale rows marked for a lookup."""
        if not (self._notes or self._removed_folders):
            return list(reply)
        for row in reply:
            self._awaited.pop(_path(Note.of(row.attachment)), None)
        lacking = (self.awaited if last else self._due(max(map(self._rank_of, reply))))[::-1]
        entries: list[Row | Unverified] = []
        for row in reply:
            while lacking and self._rank(lacking[-1]) < self._rank_of(row):
                entries.append((position, lacking.pop()))
            position, listed = row.position, Note.of(row.attachment)
            if _path(listed) not in self._looked_up:
                suspect = self._to_verify(listed)
                entries.append((position, suspect) if suspect else row)
        entries += [(position, note) for note in reversed(lacking)]
        self._looked_up.update(_path(entry[1]) for entry in entries if not isinstance(entry, Row))
        return entries

    def _take(self, note: Note) -> None:
        if note.ref.is_folder and not note.exists:
            folder = note.parent + note.key
            self._removed_folders += (folder,)
            if note.exists is False:
                self._notes = {p: n for p, n in self._notes.items() if not p.startswith(folder)}
        for each in (*_folders_above(note), note):
            if self._section(each) is not None:
                self._notes[_path(each)] = each

    def _to_verify(self, listed: Note) -> Note | None:
        """What to look up in place of a row that may be out of date."""
        note = self._notes.get(_path(listed))
        if note is None:
            return listed if listed.parent.startswith(self._removed_folders) else None
        if not note.exists:
            return listed
        same = all(getattr(note, f) == getattr(listed, f) for f in ("key", "size", "content_type"))
        return None if same else note

    def _due(self, reached: Rank) -> list[Note]:
        """Take those that the index would have listed by now."""
        due = [path for path, note in self._awaited.items() if self._rank(note) < reached]
        return [self._awaited.pop(path) for path in due]

    def _rank(self, note: Note) -> Rank:
        return self._section(note) or 0, _path(note)

    def _rank_of(self, row: Row) -> Rank:
        section, path = self._rank(Note.of(row.attachment))
        return section, row.sorted_as or path

    def _section(self, note: Note) -> int | None:
        """Which of the list's parents would show it."""
        folder = composed(note.parent)
        showing = [
            (len(parent), number)
            for number, parent in enumerate(self._parents)
            if folder == parent or (self._recursive and folder.startswith(parent))
        ]
        return min(showing)[1] if showing else None  # one inside another is not listed apart


def _path(note: Note) -> str:
    """A file and a folder cannot share one."""
    return note.parent + note.key.removesuffix("/")


def _folders_above(note: Note) -> Iterator[Note]:
    """A write may have made them."""
    if note.exists is not False:
        way = folders_down_to(note.parent)
        for above, folder in pairwise(way):
            yield Note(above, folder.removeprefix(above), note.exists)
