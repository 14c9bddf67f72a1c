"""The `export` command: brings a bag up to date with some parents of a connection."""

import asyncio
import errno
import os
import shutil
from argparse import Namespace
from collections.abc import AsyncIterator
from contextlib import suppress
from pathlib import Path

from msgspec.structs import replace

from adapters.model import Attachment
from gateway.cli.bulk import disk
from gateway.cli.bulk.bag import FILES, FOLDERS, TAG_MANIFEST, Bag, BagEntry, open_bag
from gateway.cli.bulk.bag_info import SCALED_COPIES, BagInfo
from gateway.cli.bulk.client import GatewayClient, connect
from gateway.cli.bulk.comparison import Comparison, display_path, has_changed
from gateway.cli.bulk.errors import InputError, ItemError, StoppedError, describe_error
from gateway.cli.bulk.jobs import for_each
from gateway.cli.bulk.progress import Progress, format_size, plural
from gateway.cli.bulk.replies import ApiError

_MIN_FREE_SPACE = 16 << 20
_FILES_BETWEEN_REFRESHES = 25


async def run(options: Namespace, progress: Progress) -> None:
    async with connect(options.url, options.connection, progress, options.max_calls) as client:
        with open_bag(Path(options.to), "dry_run" if options.dry_run else "write") as bag:
            await Export(options, client, bag, progress).run()


class Export:
    def __init__(
        self, options: Namespace, client: GatewayClient, bag: Bag, progress: Progress
    ) -> None:
        self._options = options
        self._client = client
        self._bag = bag
        self._progress = progress
        self._comparison = Comparison(client, bag)
        self._to_fetch = bytearray()  # one flag for each listed item, in the order of the list
        self._size_to_fetch = 0
        self._failed_sizes: set[int | None] = set()
        self._transfers = asyncio.Semaphore(options.jobs)
        self._metadata_is_cached = True
        self._info = self._checked_info()

    async def run(self) -> None:
        bag, counts = self._bag, self._progress.counts
        if self._options.dry_run:
            await self._list()
            await self._report_dry_run()
            return
        try:
            await self._list()
            bag.begin()
            try:
                self._record_metadata()
                counts["left"] = total = sum(self._to_fetch)
                if total:
                    self._progress.phase("Exporting", total)
                    # Twice as many workers as transfers, since some are waiting for the disk.
                    await for_each(self._files_to_fetch(), self._export, 2 * self._options.jobs)
            finally:
                bag.finish()
            if self._options.prune:
                counts["pruned"] = bag.prune(self._may_prune)
        finally:
            self._summarize()

    def _checked_info(self) -> BagInfo:
        bag, connection = self._bag, self._client.info
        rendition = next(iter(connection.capabilities.renditions), None)
        info = bag.info = bag.info or BagInfo(connection.name, connection.vendor, [], rendition)
        if (info.connection, info.vendor) != (connection.name, connection.vendor):
            raise InputError(
                f"{bag.root} is an export of the connection {info.connection} ({info.vendor}). "
                "Give each connection a folder of its own."
            )
        if changed := {FILES, FOLDERS}.intersection(bag.changed_tag_files()):
            raise InputError(
                f"{bag.root / min(changed)} has changed since the last export. Restore it, or "
                f"delete {TAG_MANIFEST} if the change is yours."
            )
        return info

    async def _list(self) -> None:
        comparison, progress = self._comparison, self._progress
        parents = list(dict.fromkeys(self._options.parents))
        await comparison.list_all(parents, progress)
        failures = comparison.failures
        if not comparison.pages and all(error.is_client_error for error in failures.values()):
            raise InputError("\n".join(f"{parent}: {why}" for parent, why in failures.items()))
        for parent, error in failures.items():
            progress.fail(parent, f"Its list failed, so nothing in it counts as removed. {error}")
        known = set(self._info.parents)
        self._info.parents += [p for p in parents if p not in failures and p not in known]
        for item in comparison.listed():
            self._to_fetch.append(item.kind == "file" and self._needs_fetch(item))
            self._size_to_fetch += self._to_fetch[-1] * (item.size or 0)
        progress.counts["removed"] = sum(entry.sha256 is not None for entry in comparison.gone())

    def _needs_fetch(self, file: Attachment) -> bool:
        if file.status == "failed":
            self._progress.counts["skipped"] += 1
            self._progress.note(f"Skipped: {display_path(file)}: The vendor failed to process it.")
            return False
        entry = self._comparison.current(file)
        if entry is None or self._options.full or has_changed(entry.attachment, file):
            return True
        if not os.path.isfile(self._bag.root / entry.path):
            return True
        self._progress.counts["unchanged"] += 1
        return False

    def _record_metadata(self) -> None:
        """Apply the changes that need no download: removals, folders and metadata."""
        for path in [entry.path for entry in self._comparison.gone()]:
            self._bag.mark_removed(next(self._bag.entries("path = ?", path)))
        for item, fetch in zip(self._comparison.listed(), self._to_fetch, strict=True):
            if item.kind == "folder":
                try:
                    self._bag.add_folder(item)
                except (ItemError, OSError) as error:
                    self._fail(item, error)
            elif not fetch and (old := self._comparison.current(item)) and old.attachment != item:
                self._bag.put(replace(old, attachment=item))

    async def _files_to_fetch(self) -> AsyncIterator[Attachment]:
        """Yield each file once a transfer slot is free. `_fetch` releases the slot.

        A download costs two vendor calls unless the gateway has the file's metadata in its cache.
        So a page is listed again before its files, and whenever the cache has lost it.
        """
        pages, flags = self._comparison.pages, iter(self._to_fetch)
        for number, query in enumerate(pages):
            files = [item for item in self._comparison.on_page(number) if next(flags)]
            next_refresh = 0
            self._metadata_is_cached = len(pages) == 1
            for index, file in enumerate(files):
                await self._transfers.acquire()
                if not self._metadata_is_cached and next_refresh <= index < len(files) - 1:
                    with suppress(ApiError):
                        await self._client.page(query)
                    self._metadata_is_cached = True
                    next_refresh = index + _FILES_BETWEEN_REFRESHES
                yield file

    async def _export(self, file: Attachment) -> None:
        download = self._bag.new_download()
        try:
            result = await self._fetch(file, download)
            self._progress.counts[result] += 1
        except (ItemError, OSError) as error:
            download.unlink(missing_ok=True)
            self._progress.counts["left"] -= 1  # first, since `_fail` may stop the run
            self._failed_sizes.add(file.size)
            self._fail(file, error)
        else:
            self._progress.counts["left"] -= 1
        self._progress.advance()

    async def _fetch(self, file: Attachment, download: Path) -> str:
        """Download a file into the bag, and return the name of the count that it adds to."""
        bag = self._bag
        try:
            versions = bag.versions(file.id)
            # Chosen before the download, so that files of one name are numbered in list order.
            has_name = "name" in self._client.info.capabilities.upload_fields
            path = bag.paths.new_file(file.parent, file.name) if has_name and not versions else ""
            with disk.create_private(download) as target:
                fetched = await self._client.download(file.id, target)
        except ApiError as error:
            if error.status != 404 or await self._client.attachment(file.id):
                raise
            download.unlink()
            self._progress.note(f"Skipped: {display_path(file)}: It was deleted during the export.")
            return "skipped"
        finally:
            self._transfers.release()
        self._metadata_is_cached &= fetched.calls <= 1
        same = next((entry for entry in versions if entry.sha256 == fetched.sha256), None)
        if not path:
            path = same.path if same else bag.paths.new_file(file.parent, fetched.name or file.name)
        entry = BagEntry(path=path, sha256=fetched.sha256, attachment=file)
        was_there = entry == same and bag.locate(path).exists()
        await bag.add_file(entry, download)
        return "unchanged" if was_there else "changed" if versions else "new"

    def _fail(self, item: Attachment, error: ItemError | OSError) -> None:
        self._progress.fail(display_path(item), describe_error(error))
        if isinstance(error, ItemError):
            return
        # While there is room, smaller files may still fit.
        is_full = shutil.disk_usage(self._bag.root).free < _MIN_FREE_SPACE
        if error.errno in (errno.EDQUOT, errno.EROFS) or (error.errno == errno.ENOSPC and is_full):
            raise StoppedError(f"{self._bag.root} takes no more files: {error.strerror}.")

    def _may_prune(self, entry: BagEntry) -> bool:
        """A rename can change a file's id, so a removed entry may be a failed file's only copy."""
        if not self._comparison.covers(entry):
            return False
        if entry.sha256 is not None and entry.attachment.size in self._failed_sizes:
            self._progress.note(f"Not pruned: {entry.path}: A file of its size has failed.")
            return False
        return True

    async def _report_dry_run(self) -> None:
        files, listing = sum(self._to_fetch), self._client.calls
        pages, counts = len(self._comparison.pages), self._progress.counts
        calls = listing + files + (min(pages, files // 2) if pages > 1 else 0)
        size = format_size(self._size_to_fetch)
        self._progress.summary += [
            f"Dry run: would fetch {plural(files, 'file')} ({size}) with "
            f"about {plural(calls, 'vendor call')}, {listing:,} of them for the lists.",
            f"{counts['unchanged']:,} are unchanged, and {counts['removed']:,} are gone.",
        ]
        if self._options.prune:
            removed = filter(
                self._comparison.covers, self._bag.entries("removed AND sha256 NOTNULL")
            )
            count = sum(1 for _ in removed) + counts["removed"]
            self._progress.summary.append(f"Would prune {plural(count, 'file')}, and any replaced.")
        self._progress.summary.append(await self._client.describe_budget())
        if self._info.rendition:
            self._progress.summary.append(SCALED_COPIES)

    def _summarize(self) -> None:
        progress = self._progress
        names = ("new", "changed", "unchanged", "removed", "pruned", "skipped", "left", "failed")
        progress.summary += [
            f"Exported to {self._bag.root}: {progress.tally(*names)}.",
            f"Fetched {format_size(progress.bytes_moved)} with "
            f"{plural(self._client.calls, 'vendor call')}.",
        ]
        if self._info.rendition:
            progress.summary.append(SCALED_COPIES)
