"""The `verify` command: checks a bag's bytes, and with `--remote` whether it is up to date."""

import os
from argparse import Namespace
from pathlib import Path

from adapters.names import composed
from gateway.cli.bulk import disk
from gateway.cli.bulk.bag import TAG_MANIFEST, Bag, BagEntry, open_bag
from gateway.cli.bulk.bag_info import SCALED_COPIES
from gateway.cli.bulk.bag_paths import PAYLOAD
from gateway.cli.bulk.client import GatewayClient, connect
from gateway.cli.bulk.comparison import Comparison, display_path, has_changed
from gateway.cli.bulk.errors import ItemError, describe_error
from gateway.cli.bulk.jobs import for_each
from gateway.cli.bulk.progress import Progress, format_size, plural

_JOBS = 4


async def run(options: Namespace, progress: Progress) -> None:
    with open_bag(Path(options.bag), "read") as bag:
        assert bag.info is not None
        try:
            await _check_disk(bag, progress)
            if options.remote:
                async with connect(options.url, bag.info.connection, progress) as client:
                    await _check_remote(bag, bag.info.parents, client, progress)
        finally:
            tally = progress.tally("whole", "failed")
            progress.summary.insert(
                0, f"Verified {bag.root}: {tally} ({format_size(progress.bytes_moved)})."
            )
            if bag.info.rendition:
                progress.summary.append(SCALED_COPIES)


async def _check_disk(bag: Bag, progress: Progress) -> None:
    async def check(entry: BagEntry) -> None:
        try:
            path = bag.locate(entry.path)
            if not path.is_file():
                raise ItemError("It is missing." + advice(entry, "Export again to fetch it."))
            if await disk.sha256_of(path) != entry.sha256:
                raise ItemError("It is damaged." + advice(entry, "Delete it, and export again."))
            progress.counts["whole"] += 1
            progress.add_bytes(path.stat().st_size)
        except (ItemError, OSError) as error:
            progress.fail(entry.path, describe_error(error))
        progress.advance()

    def advice(entry: BagEntry, text: str) -> str:
        return " The vendor no longer has it." if entry.removed_at else f" {text}"

    progress.phase("Verifying", bag.count_files())
    if bag.is_unfinished:
        progress.fail(str(bag.root), "Its last export did not end. Run that again.")
    elif not (bag.root / TAG_MANIFEST).exists():
        progress.fail(TAG_MANIFEST, "It is missing.")
    for name in bag.changed_tag_files():
        progress.fail(name, "It has changed since the export.")
    await for_each(bag.files(), check, _JOBS)
    for folder, _, names in os.walk(bag.root / PAYLOAD):
        inside = Path(folder).relative_to(bag.root)
        for name in names:
            path = composed(os.fsencode(f"{inside}/{name}").decode(errors="replace"))
            if not any(bag.entries("path = ?", path)):
                progress.fail(path, "It is not part of the export.")


async def _check_remote(
    bag: Bag, parents: list[str], client: GatewayClient, progress: Progress
) -> None:
    comparison, failed_before = Comparison(client, bag), progress.counts["failed"]
    await comparison.list_all(parents, progress)
    for parent, error in comparison.failures.items():
        progress.fail(parent, f"Its list failed. {error}")
    for item in comparison.listed():
        entry = comparison.current(item)
        if entry is None and item.status != "failed":
            progress.fail(display_path(item), "The vendor has it, and the export does not.")
        elif entry is not None and item.kind == "file" and has_changed(entry.attachment, item):
            progress.fail(entry.path, "It has changed at the vendor.")
    for entry in comparison.gone():
        progress.fail(entry.path, "The vendor no longer has it.")
    differences = plural(progress.counts["failed"] - failed_before, "difference")
    calls = plural(client.calls, "vendor call")
    progress.summary.append(f"Compared with {client.info.name}: {differences}, {calls}.")
