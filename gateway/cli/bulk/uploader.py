"""Stores an import's files, each once. The vendor's lists and bytes tell what is already there."""

import itertools
import re
import sqlite3
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

import msgspec
from msgspec import Struct

from adapters.model import Attachment
from adapters.names import composed, is_numbered_from, numbered
from gateway.cli.bulk.client import Client, Uploaded
from gateway.cli.bulk.errors import Failed, describe_error
from gateway.cli.bulk.listing import list_pages, parent_key
from gateway.cli.bulk.replies import Problem
from gateway.cli.bulk.resume_log import ResumeLog, digest
from gateway.cli.bulk.worklist import Item, Result

PRIVATE_UPLOAD_CALLS = 5
# After these, the vendor may have the file although no reply has said so.
_DOUBTS = ("connection_lost", "outcome_unknown", "unreachable", "bad_reply", "internal_error")

Finish = Callable[[Item, Result, str], None]


class Namesake(Struct):
    """A file at the vendor that may be one of the import's."""

    id: str
    name: str
    private: bool | None = None
    external_id: str | None = None
    sha256: str = ""
    error: str = ""  # why its bytes could not be read
    claimed: bool = False  # by an item, since one file cannot stand for two


class Uploader:
    def __init__(
        self,
        client: Client,
        database: sqlite3.Connection,
        log: ResumeLog,
        finish: Finish,
        *,
        allow_public: bool,
    ) -> None:
        self._client = client
        self._database = database
        self._log = log
        self._finish = finish
        self._allow_public = allow_public
        self._capabilities = client.info.capabilities
        database.execute("CREATE TABLE namesakes (parent_key, family, id UNIQUE, namesake)")
        database.execute("CREATE INDEX namesakes_by_family ON namesakes (parent_key, family)")

    def family_of(self, file: Item | Attachment) -> tuple[str, str]:
        """Where names are unique, a file may have been stored as `cv (2).pdf`."""
        name = _plain(file.name).casefold()
        if self._capabilities.unique_names:
            name = re.sub(r" \(\d+\)", "", name)
        return parent_key(file.parent, folders=self._capabilities.folders), name

    def known_sha256(self, file: Attachment) -> str | None:
        return self._log.get(file.id, _plain(file.name), file.size)

    async def examine(self, file: Attachment) -> None:
        """Find out the bytes of a listed file. Its size proves nothing on Bullhorn."""
        if namesake := await self._hashed(file, self.known_sha256(file)):
            row = (*self.family_of(file), file.id, msgspec.msgpack.encode(namesake))
            self._database.execute("INSERT OR IGNORE INTO namesakes VALUES (?, ?, ?, ?)", row)

    async def store_family(self, items: list[Item]) -> None:
        """One after another, so that each can tell its own file from those of the others."""
        select = "SELECT namesake FROM namesakes WHERE parent_key = ? AND family = ? ORDER BY id"
        rows = self._database.execute(select, self.family_of(items[0]))
        namesakes = [msgspec.msgpack.decode(row, type=Namesake) for [row] in rows]
        copies, firsts, repeats = Counter[object](), dict[object, Item](), []
        ordinals = {}
        for item in items:
            equal = (item.original_parent, item.name, item.sha256)
            copies[equal] += item.original_parent is not None
            ordinals[item.number] = ordinal = max(copies[equal], 1)
            first = firsts.setdefault((item.name, item.sha256, ordinal), item)
            if first is not item:
                repeats.append((item, first))
                first.private |= item.private
        for item in self._unmatched(list(firsts.values()), namesakes):
            if self._capabilities.unique_names:
                item.free_name = _free_name(item, items, namesakes)
            try:
                await self._store(item, ordinals[item.number], namesakes)
            except (Failed, OSError) as error:
                self._finish(item, "failed", describe_error(error))
        for item, first in repeats:
            item.id = first.id
            result: Result = "failed" if first.result == "failed" else "skipped"
            self._finish(item, result, f"It is the same file as {first.path}.")

    def _unmatched(self, items: list[Item], namesakes: list[Namesake]) -> list[Item]:
        by_bytes = defaultdict[str, list[Namesake]](list)
        for namesake in namesakes:
            by_bytes[namesake.sha256].append(namesake)
        # The closest matches first, so that no item takes the file that is another's.
        for fits in (_is_twin, _has_same_name, self._may_be_its_name):
            for item in items:
                free = (each for each in by_bytes[item.sha256] if not each.claimed)
                if not item.result and (found := next((e for e in free if fits(item, e)), None)):
                    found.claimed, item.id, item.details = True, found.id, []
                    public = " but public" if item.private and not found.private else ""
                    self._finish(item, "skipped", f"It is already there{public}.")
        return [item for item in items if not item.result]

    async def _store(self, item: Item, ordinal: int, namesakes: list[Namesake]) -> None:
        for each in namesakes:
            if each.error and self._may_be_its_name(item, each):
                raise Failed(
                    f"The parent has a file of this name, which is unreadable. {each.error}"
                )
        try:
            item.id = await self._upload(item, ordinal, namesakes)
        except Problem as problem:
            if problem.code == "digest_mismatch":
                raise Failed("The file on disk is damaged, or has just changed.") from None
            if not (item.private and problem.code == "unsupported_operation"):
                raise
            make_public(item, allowed=self._allow_public)
            item.id = await self._upload(item, ordinal, namesakes)
        namesakes[:] = [each for each in namesakes if each.id != item.id]
        name = item.free_name or item.name
        namesakes.append(Namesake(item.id, name, sha256=item.sha256, claimed=True))
        self._log.record(item.sha256, item.id, _plain(name), item.size)
        self._finish(item, "stored", "")

    async def _upload(self, item: Item, ordinal: int, namesakes: list[Namesake]) -> str:
        in_doubt, generation = False, 0

        async def attempt() -> str:
            nonlocal in_doubt, generation
            # The key alone is not enough: a gateway without Redis forgets it when it restarts.
            if in_doubt and (found := await self._find_stored(item, namesakes)):
                return found
            in_doubt = False
            while True:
                try:
                    uploaded = await self._send(item, (ordinal, generation))
                except Problem as problem:
                    in_doubt = problem.code in _DOUBTS
                    is_taken = problem.code == "already_exists"
                    if is_taken and (found := await self._find_stored(item, namesakes)):
                        return found
                    raise
                if await self._is_its_own(item, uploaded, namesakes):
                    return uploaded.id
                generation += 1

        return await self._client.retrying(attempt)

    async def _send(self, item: Item, nth: tuple[int, int]) -> Uploaded:
        fields = [("parent", item.parent), ("name", item.free_name or item.name)]
        fields += item.fields.items()
        if item.private:
            fields.append(("private", "true"))
        # Any run on any machine makes the same key for the same file.
        key = f"import-{digest(fields, item.content_type, item.sha256, nth)}"
        cost = PRIVATE_UPLOAD_CALLS if item.private else 1
        path = Path(item.file)
        return await self._client.upload(path, item.sha256, item.content_type, fields, key, cost)

    async def _is_its_own(self, item: Item, uploaded: Uploaded, namesakes: list[Namesake]) -> bool:
        """A replayed reply may name a file that has since been deleted or changed."""
        if not uploaded.replayed:
            return True
        if any(each.claimed and each.id == uploaded.id for each in namesakes):
            return False
        file = await self._client.attachment(uploaded.id)
        found = file and await self._hashed(file)
        if found and found.error:
            raise Failed(f"An earlier run stored this file, which is now unreadable. {found.error}")
        return bool(found and found.sha256 == item.sha256 and self._may_be_its_name(item, found))

    async def _find_stored(self, item: Item, namesakes: list[Namesake]) -> str | None:
        """The id of the item's file, if it has appeared since the parent was listed."""
        known, family = {each.id for each in namesakes}, self.family_of(item)
        async for page in list_pages(self._client, [("parent", item.parent)]):
            for file in page.items:
                is_new = file.kind == "file" and file.id not in known
                if is_new and self.family_of(file) == family and (new := await self._hashed(file)):
                    if new.error:
                        raise Failed(f"It may have been stored. Run the import again. {new.error}")
                    if new.sha256 == item.sha256 and self._may_be_its_name(item, new):
                        return new.id
        return None

    async def _hashed(self, file: Attachment, sha256: str | None = None) -> Namesake | None:
        """None if the file is gone."""
        namesake = Namesake(file.id, file.name, file.private, file.external_id, sha256 or "")
        try:
            if not sha256:
                namesake.sha256 = (await self._client.download(file.id)).sha256
                self._log.record(namesake.sha256, file.id, _plain(file.name), file.size)
        except Problem as problem:
            with suppress(Problem):
                if problem.status == 404 and await self._client.attachment(file.id) is None:
                    return None
            namesake.error = str(problem)
        return namesake

    def _may_be_its_name(self, item: Item, file: Namesake) -> bool:
        is_renamed = self._capabilities.unique_names and is_numbered_from(file.name, item.name)
        return is_renamed or _has_same_name(item, file)


def make_public(item: Item, *, allowed: bool) -> None:
    if not allowed:
        raise Failed("It is private, and would be public there. Give --allow-public to store it.")
    item.private = False
    item.details.append("Dropped: private.")


def _free_name(item: Item, family: list[Item], namesakes: list[Namesake]) -> str:
    """Not left to `on_conflict=rename`, which would store a file again that a list shows late."""
    taken = {_plain(each.name) for each in namesakes}
    if _plain(item.name) not in taken:
        return item.name
    taken.update(each.name for each in family)
    return next(n for i in itertools.count(2) if (n := numbered(item.name, i)) not in taken)


def _has_same_name(item: Item, file: Namesake) -> bool:
    return _plain(file.name) == _plain(item.name)


def _is_twin(item: Item, file: Namesake) -> bool:
    fields = (item.private, item.fields.get("external_id"))
    return _has_same_name(item, file) and fields == (bool(file.private), file.external_id)


def _plain(name: str) -> str:
    return composed(name).strip()  # a vendor may trim it
