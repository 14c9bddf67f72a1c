"""Uploads each file of an import once. Files that the vendor already has are found by hash."""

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
from gateway.cli.bulk.client import GatewayClient, UploadResult
from gateway.cli.bulk.errors import ItemError, describe_error
from gateway.cli.bulk.listing import list_pages, parent_key
from gateway.cli.bulk.replies import ApiError
from gateway.cli.bulk.resume_log import ResumeLog, digest
from gateway.cli.bulk.worklist import ImportItem, ItemResult

PRIVATE_UPLOAD_CALLS = 5
# After one of these errors, the vendor may have stored the file although no reply said so.
_UNCERTAIN = ("connection_lost", "outcome_unknown", "unreachable", "bad_reply", "internal_error")

FinishItem = Callable[[ImportItem, ItemResult, str], None]


class RemoteFile(Struct):
    """A file at the vendor whose name matches a file of the import."""

    id: str
    name: str
    private: bool | None = None
    external_id: str | None = None
    sha256: str = ""
    error: str = ""  # why its bytes could not be read
    claimed: bool = False  # matched to an item; one file must not count for two items


class Uploader:
    def __init__(
        self,
        client: GatewayClient,
        database: sqlite3.Connection,
        log: ResumeLog,
        finish: FinishItem,
        *,
        allow_public: bool,
    ) -> None:
        self._client = client
        self._database = database
        self._log = log
        self._finish = finish
        self._allow_public = allow_public
        self._capabilities = client.info.capabilities
        database.execute("CREATE TABLE existing (parent_key, name_key, id UNIQUE, file)")
        database.execute("CREATE INDEX existing_by_group ON existing (parent_key, name_key)")

    def group_key(self, file: ImportItem | Attachment) -> tuple[str, str]:
        """Return the keys of the file's parent and name.

        On a vendor with unique names, `cv.pdf` may have been stored as `cv (2).pdf`.
        """
        name = _normalized(file.name).casefold()
        if self._capabilities.unique_names:
            name = re.sub(r" \(\d+\)", "", name)
        return parent_key(file.parent, folders=self._capabilities.folders), name

    def known_sha256(self, file: Attachment) -> str | None:
        return self._log.get(file.id, _normalized(file.name), file.size)

    async def hash_existing(self, file: Attachment) -> None:
        """Hash and record a file that the vendor lists. On Bullhorn, its size proves nothing."""
        if remote := await self._hash_remote(file, self.known_sha256(file)):
            row = (*self.group_key(file), file.id, msgspec.msgpack.encode(remote))
            self._database.execute("INSERT OR IGNORE INTO existing VALUES (?, ?, ?, ?)", row)

    async def store_group(self, items: list[ImportItem]) -> None:
        """Store the items one at a time, so that no item mistakes another's file for its own."""
        select = "SELECT file FROM existing WHERE parent_key = ? AND name_key = ? ORDER BY id"
        rows = self._database.execute(select, self.group_key(items[0]))
        existing = [msgspec.msgpack.decode(row, type=RemoteFile) for [row] in rows]
        copy_numbers = _copy_numbers(items)
        distinct, duplicates = dict[object, ImportItem](), []
        for item in items:
            first = distinct.setdefault((item.name, item.sha256, copy_numbers[item.number]), item)
            if first is not item:
                duplicates.append((item, first))
                first.private |= item.private
        for item in self._skip_existing(list(distinct.values()), existing):
            if self._capabilities.unique_names:
                item.unique_name = _unique_name(item, items, existing)
            try:
                await self._store(item, copy_numbers[item.number], existing)
            except (ItemError, OSError) as error:
                self._finish(item, "failed", describe_error(error))
        for item, first in duplicates:
            item.id = first.id
            result: ItemResult = "failed" if first.result == "failed" else "skipped"
            self._finish(item, result, f"It is the same file as {first.path}.")

    def _skip_existing(
        self, items: list[ImportItem], existing: list[RemoteFile]
    ) -> list[ImportItem]:
        """Skip the items that the vendor already has, and return the rest."""
        by_bytes = defaultdict[str, list[RemoteFile]](list)
        for remote in existing:
            by_bytes[remote.sha256].append(remote)
        # The closest matches come first, so that no item claims a file that fits another better.
        for matches in (_is_exact_match, _has_same_name, self._name_matches):
            for item in items:
                free = (each for each in by_bytes[item.sha256] if not each.claimed)
                if not item.result and (found := next((e for e in free if matches(item, e)), None)):
                    found.claimed, item.id, item.details = True, found.id, []
                    public = " but public" if item.private and not found.private else ""
                    self._finish(item, "skipped", f"It is already there{public}.")
        return [item for item in items if not item.result]

    async def _store(self, item: ImportItem, copy_number: int, existing: list[RemoteFile]) -> None:
        for each in existing:
            if each.error and self._name_matches(item, each):
                raise ItemError(
                    f"The parent has a file of this name, which is unreadable. {each.error}"
                )
        try:
            item.id = await self._upload(item, copy_number, existing)
        except ApiError as error:
            if error.code == "digest_mismatch":
                raise ItemError("The file on disk is damaged, or has just changed.") from None
            if not (item.private and error.code == "unsupported_operation"):
                raise
            make_public(item, allowed=self._allow_public)
            item.id = await self._upload(item, copy_number, existing)
        existing[:] = [each for each in existing if each.id != item.id]
        name = item.unique_name or item.name
        existing.append(RemoteFile(item.id, name, sha256=item.sha256, claimed=True))
        self._log.record(item.sha256, item.id, _normalized(name), item.size)
        self._finish(item, "stored", "")

    async def _upload(self, item: ImportItem, copy_number: int, existing: list[RemoteFile]) -> str:
        uncertain, generation = False, 0

        async def attempt() -> str:
            nonlocal uncertain, generation
            # The idempotency key is not enough: a gateway without Redis forgets it at a restart.
            if uncertain and (found := await self._find_stored(item, existing)):
                return found
            uncertain = False
            while True:
                try:
                    uploaded = await self._send(item, copy_number, generation)
                except ApiError as error:
                    uncertain = error.code in _UNCERTAIN
                    is_taken = error.code == "already_exists"
                    if is_taken and (found := await self._find_stored(item, existing)):
                        return found
                    raise
                if await self._holds_item(item, uploaded, existing):
                    return uploaded.id
                generation += 1  # a new idempotency key, since the old one replays a stale reply

        return await self._client.retrying(attempt)

    async def _send(self, item: ImportItem, copy_number: int, generation: int) -> UploadResult:
        fields = [("parent", item.parent), ("name", item.unique_name or item.name)]
        fields += item.fields.items()
        if item.private:
            fields.append(("private", "true"))
        # Any run on any machine makes the same key for the same file.
        key = f"import-{digest(fields, item.content_type, item.sha256, (copy_number, generation))}"
        cost = PRIVATE_UPLOAD_CALLS if item.private else 1
        path = Path(item.file)
        return await self._client.upload(path, item.sha256, item.content_type, fields, key, cost)

    async def _holds_item(
        self, item: ImportItem, uploaded: UploadResult, existing: list[RemoteFile]
    ) -> bool:
        """Whether the reply's file holds this item. After a replay, it may be gone or changed."""
        if not uploaded.replayed:
            return True
        if any(each.claimed and each.id == uploaded.id for each in existing):
            return False
        file = await self._client.attachment(uploaded.id)
        found = file and await self._hash_remote(file)
        if found and found.error:
            raise ItemError(
                f"An earlier run stored this file, which is now unreadable. {found.error}"
            )
        return bool(found and found.sha256 == item.sha256 and self._name_matches(item, found))

    async def _find_stored(self, item: ImportItem, existing: list[RemoteFile]) -> str | None:
        """Return the id of the item's file, if that has appeared since the parent was listed."""
        known, group = {each.id for each in existing}, self.group_key(item)
        async for page in list_pages(self._client, [("parent", item.parent)]):
            for file in page.items:
                if file.kind != "file" or file.id in known or self.group_key(file) != group:
                    continue
                new = await self._hash_remote(file)
                if new and new.error:
                    raise ItemError(f"It may have been stored. Run the import again. {new.error}")
                if new and new.sha256 == item.sha256 and self._name_matches(item, new):
                    return new.id
        return None

    async def _hash_remote(self, file: Attachment, sha256: str | None = None) -> RemoteFile | None:
        """Download and hash the file, unless its hash is given. Return None if it is gone."""
        remote = RemoteFile(file.id, file.name, file.private, file.external_id, sha256 or "")
        try:
            if not sha256:
                remote.sha256 = (await self._client.download(file.id)).sha256
                self._log.record(remote.sha256, file.id, _normalized(file.name), file.size)
        except ApiError as error:
            with suppress(ApiError):
                if error.status == 404 and await self._client.attachment(file.id) is None:
                    return None
            remote.error = str(error)
        return remote

    def _name_matches(self, item: ImportItem, file: RemoteFile) -> bool:
        is_renamed = self._capabilities.unique_names and is_numbered_from(file.name, item.name)
        return is_renamed or _has_same_name(item, file)


def make_public(item: ImportItem, *, allowed: bool) -> None:
    if not allowed:
        raise ItemError(
            "It is private, and would be public there. Give --allow-public to store it."
        )
    item.private = False
    item.details.append("Dropped: private.")


def _copy_numbers(items: list[ImportItem]) -> dict[int, int]:
    """Number the identical files that one parent of a bag held, so that each is restored."""
    copies, numbers = Counter[object](), {}
    for item in items:
        identity = (item.original_parent, item.name, item.sha256)
        copies[identity] += 1
        numbers[item.number] = 1 if item.original_parent is None else copies[identity]
    return numbers


def _unique_name(item: ImportItem, group: list[ImportItem], existing: list[RemoteFile]) -> str:
    """Choose a free name. `on_conflict=rename` would duplicate a file that is listed late."""
    taken = {_normalized(each.name) for each in existing}
    if _normalized(item.name) not in taken:
        return item.name
    taken.update(each.name for each in group)
    return next(n for i in itertools.count(2) if (n := numbered(item.name, i)) not in taken)


def _has_same_name(item: ImportItem, file: RemoteFile) -> bool:
    return _normalized(file.name) == _normalized(item.name)


def _is_exact_match(item: ImportItem, file: RemoteFile) -> bool:
    fields = (item.private, item.fields.get("external_id"))
    return _has_same_name(item, file) and fields == (bool(file.private), file.external_id)


def _normalized(name: str) -> str:
    return composed(name).strip()  # a vendor may trim it
