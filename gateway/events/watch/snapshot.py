"""A watch's snapshot of what the vendor holds: the last saved state, plus the events since.

The feed holds every event, including the watch's own. So a change that is in the feed is never
reported twice, even if a replica died before it saved the snapshot.

Stored format: the MessagePack of `_SavedSnapshot`. Each of its parts is a zlib-compressed
MessagePack map from `<parent>\\0<key>` to a fingerprint.
"""

import asyncio
import hashlib
import zlib
from itertools import islice, pairwise

import msgspec
from msgspec import Struct, field

from adapters.ids import Ref
from gateway.cache.recent_writes import folders_down_to
from gateway.events.watch.fingerprints import IMPLIED_FOLDER, fingerprint
from gateway.events.watch.targets import ParentTarget, Target, WildcardTarget
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import EventData, Feed, decode_event
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.contract.journal import JournalPosition

_PART_SIZE = 2000  # attachments; small parts bound memory and let requests run in between
_BATCH = 500


class _SavedSnapshot(Struct, tag="v1"):
    account: str
    position: JournalPosition = field(name="place")
    targets: list[Target]
    parts: list[bytes]


class Snapshot:
    def __init__(
        self, feed: Feed, account: str, targets: list[Target], position: JournalPosition
    ) -> None:
        self.targets = {target.parent: target for target in targets}
        self.position = position
        self.gateway_writes: set[Ref] = set()  # since the start of the current poll
        self.unsaved = False
        self._feed = feed
        self._account = account
        self._wildcards = [each.parent for each in targets if isinstance(each, WildcardTarget)]
        self._known: dict[str, dict[str, bytes]] = {}  # fingerprints, by parent and key
        self._parts: dict[str, list[bytes]] = {}  # encoded, for parents unchanged since the save
        self._checksum = b""

    def is_based_on(self, stored: bytes) -> bool:
        """Whether these are the bytes that this snapshot last loaded or saved."""
        return self._checksum == hashlib.sha256(stored).digest()

    async def load(self, stored: bytes) -> None:
        """Load a saved state, unless it is another account's. Drop targets no longer watched."""
        self._checksum = hashlib.sha256(stored).digest()
        if (saved := _decode(stored, self._account)) is None:
            return
        self.targets |= {each.parent: each for each in saved.targets if each.parent in self.targets}
        self.position = saved.position
        self.unsaved = list(self.targets.values()) != saved.targets
        for part in saved.parts:
            for address, value in msgspec.msgpack.decode(zlib.decompress(part)).items():
                parent, key = address.decode().split("\0", 1)
                self._known.setdefault(parent, {})[key] = value
            await asyncio.sleep(0)
        if self.unsaved:
            await self._forget_unwatched()

    async def save(self, store: Store, key: str) -> None:
        """Save the snapshot if it has changed. Only the changed parents are encoded again."""
        if not self.unsaved:
            return
        await self._forget_unwatched()
        for parent in self._known.keys() - self._parts.keys():
            self._parts[parent] = await _encode(parent, self._known[parent])
        parts = [part for each in self._parts.values() for part in each]
        saved = _SavedSnapshot(self._account, self.position, list(self.targets.values()), parts)
        stored = msgspec.msgpack.encode(saved)
        await store.save(key, stored)
        self._checksum, self.unsaved = hashlib.sha256(stored).digest(), False

    def get(self, ref: Ref) -> bytes | None:
        return self._known.get(ref.parent, {}).get(ref.key)

    def put(self, ref: Ref, value: bytes | None) -> None:
        if self.get(ref) == value:
            return
        self.unsaved = True
        self._parts.pop(ref.parent, None)
        if value is not None:
            self._known.setdefault(ref.parent, {})[ref.key] = value
            return
        del self._known[ref.parent][ref.key]
        if not self._known[ref.parent]:
            del self._known[ref.parent]

    def targets_covering(self, ref: Ref) -> list[Target]:
        parents = (ref.parent, *(each.parent for each in folders_above(ref)), *self._wildcards)
        candidates = (self.targets[parent] for parent in parents if parent in self.targets)
        return [target for target in candidates if target.covers(ref)]

    async def covered_by(self, target: ParentTarget) -> set[Ref]:
        parents = [target.parent]
        if target.recursive:
            parents = [parent for parent in self._known if parent.startswith(target.parent)]
        covered = set[Ref]()
        for parent in parents:
            covered.update(Ref(parent, key) for key in self._known.get(parent, ()))
            await asyncio.sleep(0)
        return covered

    async def catch_up(self) -> None:
        """Apply the feed's events up to its end."""
        while True:
            page = await self._feed.read(self.position, _BATCH)
            self.unsaved |= page.gap  # the store may have lost the saved state too
            for entry in page.entries:
                self._apply(decode_event(entry.body).data)
            self.position = page.reached
            if not page.complete:
                raise StoreUnavailable("Events that waited out an outage are not in the feed yet.")
            if self.position == page.end:
                return

    def _apply(self, data: EventData) -> None:
        ref = Ref.from_id(data.attachment_id)
        updates = {Ref.from_id(data.previous_id): None} if data.previous_id else {}
        value = fingerprint(data.attachment) if data.attachment else None
        for each, known in (updates | {ref: value}).items():
            if self.targets_covering(each):
                self.put(each, known)
                if data.source == "gateway":
                    self.gateway_writes.add(each)
        if data.attachment and data.source == "gateway":
            for folder in filter(self.targets_covering, folders_above(ref)):
                self.put(folder, self.get(folder) or IMPLIED_FOLDER)

    async def _forget_unwatched(self) -> None:
        for parent in list(self._known):
            for key in list(self._known[parent]):
                ref = Ref(parent, key)
                targets = [target for target in self.targets_covering(ref) if target.has_baseline]
                if any(isinstance(target, ParentTarget) for target in targets):
                    break  # such a target covers every key of this parent
                if not targets:
                    self.put(ref, None)
            await asyncio.sleep(0)


def state_key(connection: str) -> str:
    return make_key(connection, "watch")


async def update_saved_snapshot(connection: Connection, feed: Feed, account: str) -> None:
    """Apply the feed to the saved snapshot now, without waiting for the watch's next poll."""
    key = state_key(connection.name)
    stored = await connection.store.load(key) or b""
    if saved := _decode(stored, account):
        snapshot = Snapshot(feed, account, saved.targets, saved.position)
        await snapshot.load(stored)
        await snapshot.catch_up()
        await snapshot.save(connection.store, key)


def _decode(stored: bytes, account: str) -> _SavedSnapshot | None:
    try:
        saved = msgspec.msgpack.decode(stored, type=_SavedSnapshot)
    except msgspec.DecodeError:
        return None
    return saved if saved.account == account else None


async def _encode(parent: str, known: dict[str, bytes]) -> list[bytes]:
    parts, items = [], ((f"{parent}\0{key}".encode(), value) for key, value in known.items())
    while part := dict(islice(items, _PART_SIZE)):
        parts.append(zlib.compress(msgspec.msgpack.encode(part)))
        await asyncio.sleep(0)
    return parts


def folders_above(ref: Ref) -> list[Ref]:
    """Return the folders that hold an attachment. Only a parent that ends in a slash has any."""
    paths = folders_down_to(ref.parent) if ref.parent.endswith("/") else []
    return [Ref(above, path.removeprefix(above)) for above, path in pairwise(paths)]
