"""The `import` command: stores the files of a bag or a CSV that a connection does not have yet."""

import math
import os
import sqlite3
from argparse import Namespace
from collections import Counter
from collections.abc import AsyncIterator, Iterator
from contextlib import ExitStack
from pathlib import Path

import msgspec

from adapters.errors import InvalidRequest
from adapters.model import Attachment, decode_attachment
from adapters.names import CONTROL_CHARACTER, SEPARATOR, clean_name, composed
from gateway.cli.bulk import disk
from gateway.cli.bulk.bag import Bag, open_bag
from gateway.cli.bulk.client import GatewayClient, connect
from gateway.cli.bulk.errors import InputError, ItemError, describe_error
from gateway.cli.bulk.jobs import for_each
from gateway.cli.bulk.listing import list_parents, parent_key
from gateway.cli.bulk.parent_lookup import ParentLookup
from gateway.cli.bulk.progress import Progress, format_size, plural
from gateway.cli.bulk.replies import ApiError
from gateway.cli.bulk.report import check_report_path, write_report
from gateway.cli.bulk.resume_log import ResumeLog, digest
from gateway.cli.bulk.sources import ParentMap, bag_items, csv_items
from gateway.cli.bulk.uploader import PRIVATE_UPLOAD_CALLS, Uploader, make_public
from gateway.cli.bulk.worklist import ImportItem, ItemResult, Worklist


async def run(options: Namespace, progress: Progress) -> None:
    source = Path(options.source)
    check_report_path(options)
    with ExitStack() as stack:
        database = stack.enter_context(disk.scratch_database())
        worklist, bag = Worklist(database), None
        if os.path.isdir(source):
            bag = stack.enter_context(open_bag(source, "read"))
        elif options.map:
            raise InputError("--map goes with an export. In a CSV, write the parents themselves.")
        else:
            worklist.add(csv_items(source, options.encoding, progress.note))
            stack.enter_context(disk.locked(source, source))
        async with connect(options.url, options.connection, progress, options.max_calls) as client:
            if "name" not in client.info.capabilities.upload_fields:
                raise InputError(
                    f"{client.info.name} ({client.info.vendor}) keeps neither the names nor the "
                    "bytes of files, so an import could not tell which are there already."
                )
            if bag is not None:
                worklist.add(_read_bag(bag, options, client, progress))
            await Import(options, client, database, worklist, progress).run()


def _read_bag(
    bag: Bag, options: Namespace, client: GatewayClient, progress: Progress
) -> Iterator[ImportItem]:
    assert bag.info is not None
    if bag.is_unfinished:
        progress.note(f"The last export to {bag.root} did not end, so files may be missing.")
    for name in bag.changed_tag_files():
        progress.note(f"{bag.root / name} has changed since the export.")
    parent_map = None
    if options.map:
        folders = any(entry.attachment.parent.startswith("/") for entry in bag.entries())
        parent_map = ParentMap(
            Path(options.map), folders=folders, encoding=options.encoding, note=progress.note
        )
    elif bag.info.vendor != client.info.vendor:
        raise InputError(
            f"{bag.root} is from {bag.info.vendor}, and {client.info.name} is "
            f"{client.info.vendor}. Give --map, to say where each parent's files go."
        )
    return bag_items(bag, parent_map, has_folders=client.info.capabilities.folders)


class Import:
    def __init__(
        self,
        options: Namespace,
        client: GatewayClient,
        database: sqlite3.Connection,
        worklist: Worklist,
        progress: Progress,
    ) -> None:
        self._options = options
        self._client = client
        self._database = database
        self._worklist = worklist
        self._progress = progress
        name = digest(client.url, client.info.name, os.fsencode(Path(options.source).resolve()))
        self._files_log = ResumeLog(f"{name}.files", progress.note)
        self._parents_log = ResumeLog(f"{name}.parents", progress.note)
        self._lookup = ParentLookup(
            client, options.type, None if options.dry_run else self._parents_log
        )
        self._uploader = Uploader(
            client, database, self._files_log, self._finish, allow_public=options.allow_public
        )
        self._listing_errors: dict[str, ApiError] = {}

    async def run(self) -> None:
        worklist, progress, jobs = self._worklist, self._progress, self._options.jobs
        try:
            progress.phase("Preparing", worklist.count(None))
            await for_each(worklist.items(), self._prepare, jobs)
            progress.phase("Looking for files that are already there")
            if self._options.dry_run:
                await self._report_dry_run()
                return
            await for_each(self._existing_files(), self._uploader.hash_existing, jobs)
            self._fail_unlisted_parents()
            progress.bytes_moved = 0
            progress.phase("Importing", worklist.count(None))
            await for_each(worklist.pending_groups(), self._uploader.store_group, jobs)
            folders = (item for item in worklist.items() if not (item.result or item.file))
            await for_each(folders, self._create_folder, 1)
            await self._confirm()
            self._parents_log.delete()
            if not progress.counts["failed"]:
                self._files_log.delete()
        finally:
            if not self._options.dry_run:
                self._summarize()

    def _finish(self, item: ImportItem, result: ItemResult, detail: str) -> None:
        item.result = result
        if result == "failed":
            item.details = [detail]
            self._progress.fail(item.path, detail)
        else:
            item.details += filter(None, [detail])
            self._progress.counts[result] += 1
        self._worklist.save(item)
        self._progress.advance()

    async def _prepare(self, item: ImportItem) -> None:
        if item.result:  # `bag_items` has already skipped or failed it
            self._finish(item, item.result, item.details.pop())
            return
        try:
            if item.file:
                await self._prepare_file(item)
                self._worklist.add_to_group(item, *self._uploader.group_key(item))
            self._worklist.save(item)
            self._progress.advance()
        except (ItemError, OSError) as error:
            self._finish(item, "failed", describe_error(error))

    async def _prepare_file(self, item: ImportItem) -> None:
        file, capabilities = Path(item.file), self._client.info.capabilities
        item.size = file.stat().st_size
        if not file.is_file():
            raise ItemError("It is not a file.")
        if item.private and "private" not in capabilities.upload_fields:
            make_public(item, allowed=self._options.allow_public)
        for field, value in list(item.fields.items()):
            longest = capabilities.max_lengths.get(field, math.inf)
            if field not in capabilities.upload_fields or len(value) > longest:
                del item.fields[field]
                item.details.append(f"Dropped: {field}.")
        if (name := _valid_name(item.name)) != composed(item.name):
            item.details.append(_rename_detail(name))
        item.name = name
        item.sha256 = item.sha256 or await disk.sha256_of(file)
        if item.lookup:
            item.parent = await self._lookup.find(*item.lookup)
        elif item.parent.rstrip("/").endswith("/*"):
            raise ItemError("A file needs one parent, not a wildcard.")

    async def _existing_files(self) -> AsyncIterator[Attachment]:
        """Yield the vendor's files whose parent and name match a group of the import."""
        parents = self._worklist.parents(None)
        async for page in list_parents(self._client, parents, self._listing_errors.__setitem__):
            for file in page.items:
                key = self._uploader.group_key(file)
                if file.kind == "file" and self._worklist.has_group(*key):
                    self._progress.advance()
                    yield file

    def _fail_unlisted_parents(self) -> None:
        """Fail the items of each parent that could not be listed, since they may be there."""
        folders = self._client.info.capabilities.folders
        errors = {parent_key(p, folders=folders): e for p, e in self._listing_errors.items()}
        for group in self._worklist.pending_groups() if errors else ():
            if error := errors.get(parent_key(group[0].parent, folders=folders)):
                for item in group:
                    self._finish(item, "failed", f"{item.parent} cannot be listed. {error}")

    async def _create_folder(self, item: ImportItem) -> None:
        try:
            item.id = await self._client.create_folder(item.parent, item.name)
            self._finish(item, "stored", "")
        except ApiError as error:
            if error.code == "already_exists":
                self._finish(item, "skipped", "It is already there.")
            else:
                self._finish(item, "failed", str(error))

    async def _confirm(self) -> None:
        """Check in the lists what the vendor has kept, since an upload's reply is only an id."""
        database, parents = self._database, self._worklist.parents("stored")
        if not parents:
            return
        self._progress.phase("Listing what was stored")
        database.execute("CREATE TABLE listed (id UNIQUE, attachment)")
        async for page in list_parents(self._client, parents, lambda *_: None):
            rows = [(file.id, msgspec.json.encode(file)) for file in page.items]
            database.executemany("REPLACE INTO listed VALUES (?, ?)", rows)
            self._progress.advance(len(rows))

        async def confirm(item: ImportItem) -> None:
            select = "SELECT attachment FROM listed WHERE id = ?"
            try:
                if row := database.execute(select, (item.id,)).fetchone():
                    _check_stored(item, decode_attachment(row[0]))
                else:  # an index may lag
                    _check_stored(item, await self._client.attachment(item.id))
                self._worklist.save(item)
            except ItemError as error:
                self._progress.counts["stored"] -= 1
                self._finish(item, "failed", f"It was sent, but cannot be confirmed. {error}")

        stored = (item for item in self._worklist.items() if item.result == "stored" and item.file)
        await for_each(stored, confirm, self._options.jobs)

    async def _report_dry_run(self) -> None:
        before = self._client.calls
        # One for each file that would be compared. None stands for a download.
        existing = [self._uploader.known_sha256(file) async for file in self._existing_files()]
        self._fail_unlisted_parents()
        files = size = 0
        list_calls = self._client.calls - before  # `_confirm` makes these a second time
        calls = self._client.calls + list_calls + existing.count(None)
        for item in self._worklist.items():
            if not item.result:
                files, size = files + bool(item.file), size + item.size
                calls += PRIVATE_UPLOAD_CALLS if item.private else 1
        progress = self._progress
        up_to = "up to " if existing else ""
        progress.summary += [
            f"Dry run: would store {up_to}{plural(files, 'file')} ({format_size(size)}) with "
            f"{up_to or 'about '}{plural(calls, 'vendor call')}.",
            f"{progress.counts['failed']:,} would fail, and {len(existing):,} at the vendor would "
            "be compared first because of their names.",
            await self._client.describe_budget(),
        ]

    def _summarize(self) -> None:
        progress, worklist = self._progress, self._worklist
        progress.counts["left"] = worklist.count(None)
        tally = progress.tally("stored", "skipped", "left", "failed")
        progress.summary += [
            f"Imported to {self._client.info.name}: {tally}.",
            f"Sent {format_size(progress.bytes_moved)} with "
            f"{plural(self._client.calls, 'vendor call')}.",
        ]
        changes = Counter(
            detail.partition(' "')[0].rstrip(".")
            for item in worklist.items()
            if item.result == "stored"
            for detail in item.details
        )
        progress.summary += [f"{what} ({plural(n, 'file')})." for what, n in changes.items()]
        if self._options.report:
            write_report(Path(self._options.report), worklist)


def _valid_name(name: str) -> str:
    """Replace the characters that the gateway refuses, but a vendor's own users can enter."""
    name = SEPARATOR.sub("_", CONTROL_CHARACTER.sub("_", composed(name)))
    try:
        return clean_name(name if name.strip(". ") else "_")
    except InvalidRequest as error:
        raise ItemError(error.detail) from None


def _check_stored(item: ImportItem, file: Attachment | None) -> None:
    """Raise ItemError if the file is missing or public. Note any dropped field or new name."""
    if file is None or not file.name:
        raise ItemError("The vendor does not show it.")
    if item.private and not file.private:
        raise ItemError("The vendor shows it as public.")
    item.details += [f"Dropped: {field}." for field in item.fields if not getattr(file, field)]
    if composed(file.name).strip() != item.name.strip():
        item.details.append(_rename_detail(file.name))


def _rename_detail(name: str) -> str:
    return f'Stored under another name "{name}".'
