"""The `check` command's probe, which tries each kind of read on the contents of `root`."""

from contextlib import nullcontext, suppress

from adapters.errors import GatewayError, VendorMisbehaved
from adapters.fourhse.paths import Jail
from adapters.fourhse.settings import OTHER_STYLE
from adapters.fourhse.spellings import Spellings
from adapters.fourhse.storage import Storage
from adapters.fourhse.wire import Record


async def probe(storage: Storage, spellings: Spellings, jail: Jail) -> str:
    inside: list[Record] = []
    for root in await spellings.possible(jail.root):
        inside = inside or [
            record
            for record in await storage.index.first_records({"root_path": root})
            if jail.holds(record.ref)
        ]
    sample = min(inside, key=lambda record: record.is_folder, default=None)
    children = {"parent_path": sample.ref.parent if sample else jail.root}
    if not await storage.index.first_records(children) and sample:
        raise VendorMisbehaved("4hse lists a folder's whole tree, but not its direct children.")
    await storage.index.first_records(children | {"key": "mimetype", "value": "application/pdf"})
    if sample is None:
        return "signed in; `root` is empty or missing, so the id style is untested"
    if not await _is_shown(storage, sample):
        return "listed `root`; with no file in sight, the id style is untested"
    if sample.is_folder:
        return f'listed `root`, read a record with id_style = "{storage.id_style}"'
    (await storage.download(sample.attachment_path, None)).close()
    return f'listed `root`, read a record with id_style = "{storage.id_style}", opened a file'


async def _is_shown(storage: Storage, sample: Record) -> bool:
    """Return whether `view` shows the sample. Raise for a wrong id style or an unreadable file."""
    path, failure = sample.attachment_path, None
    try:
        if await storage.view(path):
            return True
    except GatewayError as error:
        failure = error
    other, shown = OTHER_STYLE[storage.id_style or "query"], None
    with suppress(GatewayError) if sample.is_folder or failure else nullcontext():
        shown = await storage.view_in(other, path, is_folder=sample.is_folder)
    if shown:
        raise VendorMisbehaved(
            f'The id style is wrong for this server. Set id_style = "{other}"'
            + (", or leave it out." if storage.id_style else ".")
        )
    if sample.is_folder:
        return False
    raise failure or VendorMisbehaved("4hse lists a file that it shows in neither `id_style`.")
