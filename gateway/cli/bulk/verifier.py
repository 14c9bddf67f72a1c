"""The `verify` command: checks a bag's bytes, and with `--remote` whether it is up to date."""

import os
from argparse import Namespace
from pathlib import Path

from adapters.names import composed
from gateway.cli.bulk import disk
from gateway.cli.bulk.bag import TAG_MANIFEST, Bag, Entry, open_bag
from gateway.cli.bulk.bag_info import SCALED_COPIES
from gateway.cli.bulk.bag_paths import PAYLOAD
from gateway.cli.bulk.client import Client, connect
from gateway.cli.bulk.comparison import Comparison, has_changed
from gateway.cli.bulk.errors import Failed, describe_error
from gateway.cli.bulk.jobs import for_each
from gateway.cli.bulk.progress import Progress, amount, size_text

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
                0, f"Verified {bag.root}: {tally} ({size_text(progress.bytes_moved)})."
            )
            if bag.info.rendition:
                progress.summary.append(SCALED_COPIES)


async def _check_disk(bag: Bag, progress: Progress) -> None:
    async def check(entry: Entry) -> None:
        try:
            path = bag.locate(entry.path)
            if not path.is_file():
                raise Failed("It is missing." + advice(entry, "Export again to fetch it."))
            if await disk.sha256_of(path) != entry.sha256:
                raise Failed("It is damaged." + advice(entry, "Delete it, and export again."))
            progress.counts["whole"] += 1
            progress.advance(0, size=path.stat().st_size)
        except (Failed, OSError) as error:
            progress.fail(entry.path, describe_error(error))
        progress.advance()

    def advice(entry: Entry, text: str) -> str:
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


async def _check_remote(bag: Bag, parents: list[str], client: Client, progress: Progress) -> None:
    comparison, earlier = Comparison(client, bag), progress.counts["failed"]
    await comparison.list_all(parents, progress)
    for parent, problem in comparison.failures.items():
        progress.fail(parent, f"Its list failed. {problem}")
    for item in comparison.listed():
        entry = comparison.current(item)
        if entry is None and item.status != "failed":
            label = f"{item.parent.rstrip('/')}/{item.name}"
            progress.fail(label, "The vendor has it, and the export does not.")
        elif entry is not None and item.kind == "file" and has_changed(entry.attachment, item):
            progress.fail(entry.path, "It has changed at the vendor.")
    for entry in comparison.gone():
        progress.fail(entry.path, "The vendor no longer has it.")
    differences = amount(progress.counts["failed"] - earlier, "difference")
    progress.summary.append(
        f"Compared with {client.info.name}: {differences}, {amount(client.calls, 'vendor call')}."
    )
