"""Compares a bag with the vendor's lists."""

from collections.abc import Iterator, Sequence

import msgspec
from msgspec.structs import replace

from adapters.model import Attachment, decode_attachment
from gateway.cli.bulk.bag import Bag, BagEntry
from gateway.cli.bulk.client import GatewayClient, QueryParams
from gateway.cli.bulk.listing import keys_covering, list_parents, parent_key
from gateway.cli.bulk.progress import Progress
from gateway.cli.bulk.replies import ApiError


class Comparison:
    """Lists the parents, and keeps their items in the bag's scratch database."""

    def __init__(self, client: GatewayClient, bag: Bag) -> None:
        self.pages: list[QueryParams] = []
        self.failures: dict[str, ApiError] = {}
        self._client = client
        self._bag = bag
        self._folders = client.info.capabilities.folders
        self._complete_keys = set[str]()  # the keys of the parents that were listed to their end
        bag.database.execute("CREATE TABLE listed (id UNIQUE, page, attachment)")
        bag.database.execute("CREATE INDEX listed_by_page ON listed (page)")

    async def list_all(self, parents: Sequence[str], progress: Progress) -> None:
        progress.phase("Listing")
        async for page in list_parents(
            self._client,
            parents,
            self.failures.__setitem__,
            recursive=self._folders,
            confirm_empty=not self._folders,
        ):
            rows = [(item.id, len(self.pages), msgspec.json.encode(item)) for item in page.items]
            self._bag.database.executemany("INSERT OR IGNORE INTO listed VALUES (?, ?, ?)", rows)
            self.pages.append(page.query)
            progress.advance(len(rows))
        complete = (parent for parent in parents if parent not in self.failures)
        self._complete_keys = {parent_key(parent, folders=self._folders) for parent in complete}

    def on_page(self, number: int) -> list[Attachment]:
        select = "SELECT attachment FROM listed WHERE page = ? ORDER BY rowid"
        return [decode_attachment(row) for [row] in self._bag.database.execute(select, (number,))]

    def listed(self) -> Iterator[Attachment]:
        for number in range(len(self.pages)):
            yield from self.on_page(number)

    def current(self, attachment: Attachment) -> BagEntry | None:
        return next((e for e in self._bag.versions(attachment.id) if not e.removed_at), None)

    def covers(self, entry: BagEntry) -> bool:
        """Whether the entry belongs to a parent that was listed to its end."""
        keys = keys_covering(entry.attachment.parent, folders=self._folders)
        return not self._complete_keys.isdisjoint(keys)

    def gone(self) -> Iterator[BagEntry]:
        """Return the current entries that the vendor no longer lists."""
        unlisted = self._bag.entries("NOT removed AND id NOT IN (SELECT id FROM listed)")
        return filter(self.covers, unlisted)


def display_path(item: Attachment) -> str:
    return f"{item.parent.rstrip('/')}/{item.name}"


def has_changed(old: Attachment, new: Attachment) -> bool:
    """A `vendor_data` field that only one side has is ignored, since the settings choose those."""
    shared = old.vendor_data.keys() & new.vendor_data.keys()
    return replace(old, vendor_data=new.vendor_data) != new or any(
        old.vendor_data[key] != new.vendor_data[key] for key in shared
    )
