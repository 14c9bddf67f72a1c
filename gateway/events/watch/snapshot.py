"""What a watch believes the vendor holds: its last saved state, plus the feed since.

Every event is in the feed, the watch's own included. So no change that the feed has is found
again, wherever a replica died.

Stored format: the MessagePack of `_Saved`. Each of its parts is a zlib-compressed MessagePack map
from `<parent>\\0<key>` to a fingerprint.
"""

import asyncio
import hashlib
import zlib
from collections.abc import Iterator
from itertools import islice

import msgspec
from msgspec import Struct, field

from adapters.ids import Ref
from gateway.events.watch.fingerprints import IMPLIED, fingerprint
from gateway.events.watch.targets import Named, Target, Wildcard
from gateway.runtime.connection import Connection
from gateway.runtime.event_feed import EventData, Feed, decode_event
from gateway.store.contract import Store, StoreUnavailable, make_key
from gateway.store.contract.journal import Position

_PART_SIZE = 2000  # one part at a time is uncompressed, and requests are served in between
_BATCH = 500


class _Saved(Struct, tag="v1"):
    account: str
    position: Position = field(name="place")
    targets: list[Target]
    parts: list[bytes]


class Snapshot:
    def __init__(self, feed: Feed, account: str, targets: list[Target], position: Position) -> None:
        self.targets = {target.parent: target for target in targets}
        self.position = position
        self.written: set[Ref] = set()  # what the gateway wrote since this was last cleared
        self.unsaved = False
        self._feed = feed
        self._account = account
        self._wildcards = [each.parent for each in targets if isinstance(each, Wildcard)]
        self._known: dict[str, dict[str, bytes]] = {}  # fingerprints, by parent and key
        self._parts: dict[str, list[bytes]] = {}  # of the parents unchanged since the last save
        self._checksum = b""

    def stems_from(self, stored: bytes) -> bool:
        """Whether these are the bytes that it last loaded or saved."""
        return self._checksum == hashlib.sha256(stored).digest()

    async def load(self, stored: bytes) -> None:
        """Another account's state is left unused, and so is that of a target no longer watched."""
        self._checksum = hashlib.sha256(stored).digest()
        try:
            saved = msgspec.msgpack.decode(stored, type=_Saved)
        except msgspec.DecodeError:
            return
        if saved.account != self._account:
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
        """Only the parents that changed are encoded again."""
        if not self.unsaved:
            return
        await self._forget_unwatched()
        for parent in self._known.keys() - self._parts.keys():
            self._parts[parent] = await _encode(parent, self._known[parent])
        parts = [part for each in self._parts.values() for part in each]
        saved = _Saved(self._account, self.position, list(self.targets.values()), parts)
        stored = msgspec.msgpack.encode(saved)
        await store.save(key, stored)
        self._checksum, self.unsaved = hashlib.sha256(stored).digest(), False

    def get(self, ref: Ref) -> bytes | None:
        return self._known.get(ref.parent, {}).get(ref.key)

    def note(self, ref: Ref, value: bytes | None) -> None:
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

    def targets_over(self, ref: Ref) -> list[Target]:
        parents = (ref.parent, *(each.parent for each in folders_above(ref)), *self._wildcards)
        candidates = (self.targets[parent] for parent in parents if parent in self.targets)
        return [target for target in candidates if target.covers(ref)]

    async def covered_by(self, target: Named) -> set[Ref]:
        parents = [target.parent]
        if target.recursive:
            parents = [parent for parent in self._known if parent.startswith(target.parent)]
        covered = set[Ref]()
        for parent in parents:
            covered.update(Ref(parent, key) for key in self._known.get(parent, ()))
            await asyncio.sleep(0)
        return covered

    async def catch_up(self) -> None:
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
        facts = {Ref.from_id(data.previous_id): None} if data.previous_id else {}
        value = fingerprint(data.attachment) if data.attachment else None
        for each, known in (facts | {ref: value}).items():
            if self.targets_over(each):
                self.note(each, known)
                if data.source == "gateway":
                    self.written.add(each)
        if data.attachment and data.source == "gateway":
            for folder in filter(self.targets_over, folders_above(ref)):
                self.note(folder, self.get(folder) or IMPLIED)

    async def _forget_unwatched(self) -> None:
        for parent in list(self._known):
            for key in list(self._known[parent]):
                ref = Ref(parent, key)
                targets = [target for target in self.targets_over(ref) if target.begun]
                if any(isinstance(target, Named) for target in targets):
                    break  # it covers the whole parent
                if not targets:
                    self.note(ref, None)
            await asyncio.sleep(0)


def state_key(connection: str) -> str:
    return make_key(connection, "watch")


async def update_saved(connection: Connection, feed: Feed, account: str) -> None:
    """Apply the feed to the saved state now, where the watch would do so at its next poll."""
    key = state_key(connection.name)
    stored = await connection.store.load(key) or b""
    try:
        saved = msgspec.msgpack.decode(stored, type=_Saved)
    except msgspec.DecodeError:
        return
    if saved.account == account:
        snapshot = Snapshot(feed, saved.account, saved.targets, saved.position)
        await snapshot.load(stored)
        await snapshot.catch_up()
        await snapshot.save(connection.store, key)


async def _encode(parent: str, known: dict[str, bytes]) -> list[bytes]:
    parts, items = [], ((f"{parent}\0{key}".encode(), value) for key, value in known.items())
    while part := dict(islice(items, _PART_SIZE)):
        parts.append(zlib.compress(msgspec.msgpack.encode(part)))
        await asyncio.sleep(0)
    return parts


def folders_above(ref: Ref) -> Iterator[Ref]:
    """None on a vendor without folders, whose parents do not end in a slash."""
    path = ref.parent
    while path.endswith("/") and path != "/":
        above, _, name = path[:-1].rpartition("/")
        path = f"{above}/"
        yield Ref(path, f"{name}/")
