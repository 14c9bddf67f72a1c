"""What a watch believes the vendor holds: its last saved state, plus the feed since.

Every announcement is in the feed, the watch's own included. So nothing that the feed has told is
found again, wherever a replica died.

Stored format: the MessagePack of `_Saved`. Each of its parts is a zlib-compressed MessagePack map
from `<parent>\\0<key>` to a fingerprint.
"""

import asyncio
import zlib
from collections.abc import Iterator
from itertools import islice

import msgspec
from msgspec import Struct

from adapters.ids import Ref
from gateway.events.watch.fingerprints import IMPLIED, fingerprint
from gateway.events.watch.targets import Target
from gateway.runtime.event_feed import EventData, Feed, decode_event
from gateway.store.contract import Store, StoreUnavailable
from gateway.store.journal.contract import Place

_PART_SIZE = 2000  # one part at a time is uncompressed, and requests are served in between
_BATCH = 500


class _Saved(Struct, tag="v1"):
    account: str
    place: Place
    targets: list[Target]
    parts: list[bytes]


def address_of(ref: Ref) -> bytes:
    return f"{ref.parent}\0{ref.key}".encode()


def ref_at(address: bytes) -> Ref:
    return Ref(*address.decode().split("\0", 1))


class Snapshot:
    def __init__(self, feed: Feed, account: str, targets: list[Target], place: Place) -> None:
        self.targets = targets
        self.place = place
        self.known: dict[bytes, bytes] = {}
        self.written: set[bytes] = set()  # what the gateway wrote since this was last cleared
        self.unsaved = False
        self._feed = feed
        self._account = account

    async def load(self, store: Store, key: str) -> None:
        """Another account's state is left unused, and so is that of a target no longer watched."""
        try:
            saved = msgspec.msgpack.decode(await store.load(key) or b"", type=_Saved)
        except msgspec.DecodeError:
            return
        if saved.account != self._account:
            return
        earlier = {target.parent: target for target in saved.targets}
        self.targets = [earlier.get(target.parent, target) for target in self.targets]
        self.place = saved.place
        self.unsaved = self.targets != saved.targets
        for part in saved.parts:
            self.known.update(msgspec.msgpack.decode(zlib.decompress(part)))
            await asyncio.sleep(0)
        if self.unsaved:
            await self._forget_unwatched()

    async def save(self, store: Store, key: str) -> None:
        if not self.unsaved:
            return
        await self._forget_unwatched()
        parts, items = [], iter(self.known.items())
        while part := dict(islice(items, _PART_SIZE)):
            parts.append(zlib.compress(msgspec.msgpack.encode(part)))
            await asyncio.sleep(0)
        saved = _Saved(self._account, self.place, self.targets, parts)
        await store.save(key, msgspec.msgpack.encode(saved))
        self.unsaved = False

    def note(self, address: bytes, value: bytes | None) -> None:
        if self.known.get(address) == value:
            return
        self.unsaved = True
        if value is None:
            del self.known[address]
        else:
            self.known[address] = value

    async def covered_by(self, *targets: Target) -> set[bytes]:
        covered, addresses = set[bytes](), iter(self.known)
        while part := list(islice(addresses, _PART_SIZE)):
            for target in targets:
                covered.update(address for address in part if target.covers(ref_at(address)))
            await asyncio.sleep(0)
        return covered

    async def catch_up(self) -> None:
        while True:
            excerpt = await self._feed.read(self.place, _BATCH)
            self.unsaved |= excerpt.gap  # the store may have lost the saved state too
            for entry in excerpt.entries:
                self._take_in(decode_event(entry.body).data)
            self.place = excerpt.reached
            if not excerpt.settled:
                raise StoreUnavailable("Events that waited out an outage are not in the feed yet.")
            if self.place == excerpt.end:
                return

    def _take_in(self, data: EventData) -> None:
        ref = Ref.from_id(data.attachment_id)
        facts = {Ref.from_id(data.previous_id): None} if data.previous_id else {}
        value = fingerprint(data.attachment) if data.attachment else None
        for each, known in (facts | {ref: value}).items():
            if self._watches(each):
                self.note(address_of(each), known)
                if data.source == "gateway":
                    self.written.add(address_of(each))
        if data.attachment and data.source == "gateway":
            for folder in filter(self._watches, folders_above(ref)):
                self.note(address_of(folder), self.known.get(address_of(folder), IMPLIED))

    def _watches(self, ref: Ref) -> bool:
        return any(target.covers(ref) for target in self.targets)

    async def _forget_unwatched(self) -> None:
        watched = await self.covered_by(*(target for target in self.targets if target.begun))
        for address in [address for address in self.known if address not in watched]:
            del self.known[address]


def folders_above(ref: Ref) -> Iterator[Ref]:
    """None on a vendor without folders, whose parents do not end in a slash."""
    path = ref.parent
    while path.endswith("/") and path != "/":
        above, _, name = path[:-1].rpartition("/")
        path = f"{above}/"
        yield Ref(path, f"{name}/")
