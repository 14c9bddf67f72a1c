"""Compares a bag with the vendor's lists."""

from collections.abc import Iterator, Sequence

import msgspec
from msgspec.structs import replace

from adapters.model import Attachment, decode_attachment
from gateway.cli.bulk.bag import Bag, Entry
from gateway.cli.bulk.client import Client, Query
from gateway.cli.bulk.listing import keys_covering, list_parents, parent_key
from gateway.cli.bulk.progress import Progress
from gateway.cli.bulk.replies import Problem


class Comparison:
    """Lists the parents, and keeps what it has seen in the bag's scratch database."""

    def __init__(self, client: Client, bag: Bag) -> None:
        self.pages: list[Query] = []
        self.failures: dict[str, Problem] = {}
        self._client = client
        self._bag = bag
        self._folders = client.info.capabilities.folders
        self._whole = set[str]()  # the keys of the parents that were listed to their end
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
        whole = (parent for parent in parents if parent not in self.failures)
        self._whole = {parent_key(parent, folders=self._folders) for parent in whole}

    def on_page(self, number: int) -> list[Attachment]:
        select = "SELECT attachment FROM listed WHERE page = ? ORDER BY rowid"
        return [decode_attachment(row) for [row] in self._bag.database.execute(select, (number,))]

    def listed(self) -> Iterator[Attachment]:
        for number in range(len(self.pages)):
            yield from self.on_page(number)

    def current(self, attachment: Attachment) -> Entry | None:
        return next((e for e in self._bag.versions(attachment.id) if not e.removed_at), None)

    def covers(self, entry: Entry) -> bool:
        """Whether a list that reached its end would have shown this entry."""
        keys = keys_covering(entry.attachment.parent, folders=self._folders)
        return not self._whole.isdisjoint(keys)

    def gone(self) -> Iterator[Entry]:
        unlisted = self._bag.entries("NOT removed AND id NOT IN (SELECT id FROM listed)")
        return filter(self.covers, unlisted)


def has_changed(old: Attachment, new: Attachment) -> bool:
    """A field of `vendor_data` that only one of them has is a change of the gateway's settings."""
    shared = old.vendor_data.keys() & new.vendor_data.keys()
    return replace(old, vendor_data=new.vendor_data) != new or any(
        old.vendor_data[key] != new.vendor_data[key] for key in shared
    )
