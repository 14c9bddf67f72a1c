"""What the gateway's recent writes say a list should show, held against what the index shows."""

from collections.abc import Iterable, Iterator
from itertools import pairwise

from adapters.model import Position, Row, Search
from adapters.names import composed
from gateway.state.recent_writes import Note, folders_down_to

Doubt = tuple[Position, Note]  # to be looked up, and listed here if it is there


class Expectations:
    def __init__(self, search: Search, notes: Iterable[Note]) -> None:
        self._parents = [composed(parent) for parent in search.parents]
        self._recursive = search.recursive
        self._notes: dict[str, Note] = {}
        self._removed_folders: tuple[str, ...] = ()
        for note in notes:
            self._take(note)
        awaited = (note for note in self._notes.values() if note.exists is not False)
        self._awaited = {note.path: note for note in sorted(awaited, key=self._rank)}
        self._looked_up: set[str] = set()

    @property
    def awaited(self) -> list[Note]:
        return list(self._awaited.values())

    def skip_those_before(self, row: Row) -> None:
        self._due(row)

    def merge(self, reply: list[Row], position: Position, *, last: bool) -> list[Row | Doubt]:
        """One reply of the index, with what it lacks put in place and what it may have wrong."""
        if not (self._notes or self._removed_folders):
            return list(reply)
        for row in reply:
            self._awaited.pop(Note.of(row.attachment).path, None)
        lacking = (self.awaited if last else self._due(reply[-1]))[::-1]
        entries: list[Row | Doubt] = []
        for row in reply:
            listed = Note.of(row.attachment)
            while lacking and self._rank(lacking[-1]) < self._rank(listed):
                entries.append((position, lacking.pop()))
            position = row.position
            if listed.path not in self._looked_up:
                entries.append((position, listed) if self._is_doubtful(listed) else row)
        entries += [(position, note) for note in reversed(lacking)]
        self._looked_up.update(entry[1].path for entry in entries if not isinstance(entry, Row))
        return entries

    def _take(self, note: Note) -> None:
        if note.ref.is_folder and not note.exists:
            self._removed_folders += (note.path,)
            for path in [path for path in self._notes if path.startswith(note.path)]:
                if note.exists is False:
                    del self._notes[path]
        for each in (*_folders_above(note), note):
            if self._section(each) is not None:
                self._notes[each.path] = each

    def _is_doubtful(self, listed: Note) -> bool:
        note = self._notes.get(listed.path)
        if note is None:
            return listed.path.startswith(self._removed_folders)
        return not note.exists or (note.size, note.content_type) != (
            listed.size,
            listed.content_type,
        )

    def _due(self, row: Row) -> list[Note]:
        """Take those that the index would have listed by now, whether or not it heeds case."""
        section, path = self._rank(Note.of(row.attachment))
        due = [
            note
            for note in self._awaited.values()
            if (rank := self._rank(note)) < (section, path)
            and (rank[0], rank[1].casefold()) < (section, path.casefold())
        ]
        return [self._awaited.pop(note.path) for note in due]

    def _rank(self, note: Note) -> tuple[int, str]:
        return self._section(note) or 0, note.parent + note.key

    def _section(self, note: Note) -> int | None:
        """Which of the list's parents would show it."""
        folder = composed(note.parent)
        for number, parent in enumerate(self._parents):
            if folder == parent or (self._recursive and folder.startswith(parent)):
                return number
        return None


def _folders_above(note: Note) -> Iterator[Note]:
    """A write may have made them."""
    if note.exists is not False:
        way = folders_down_to(note.parent)
        for above, folder in pairwise(way):
            yield Note(above, folder.removeprefix(above), note.exists)
