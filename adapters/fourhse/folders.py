"""Creates and moves files and folders, and makes any missing folders above them."""

from collections.abc import Awaitable, Callable, Iterator
from contextlib import AbstractAsyncContextManager, contextmanager, nullcontext, suppress
from typing import TypeVar

from adapters.errors import (
    AlreadyExists,
    DigestMismatch,
    GatewayError,
    InvalidRequest,
    NotAFolder,
    NotFound,
    OutcomeUnknown,
    VendorAuthFailed,
    VendorError,
    VendorForbidden,
    VendorRejected,
)
from adapters.fourhse import paths, wire
from adapters.fourhse.lookup import PathLookup
from adapters.fourhse.paths import Jail
from adapters.fourhse.spellings import Spellings, has_other_spellings
from adapters.fourhse.storage import Storage
from adapters.fourhse.upload_forms import TypedContent
from adapters.fourhse.wire import Record
from adapters.transport.call import vendor_status

T = TypeVar("T")


class Folders:
    """Writes into folders. A method that takes `made` appends the folders that it makes to it."""

    def __init__(
        self,
        storage: Storage,
        jail: Jail,
        spellings: Spellings | None = None,
        alone: Callable[[str], AbstractAsyncContextManager[object]] = nullcontext,
        lookup: PathLookup | None = None,
    ) -> None:
        # The adapter passes every argument. The defaults keep the released signature working.
        self._lookup = lookup or PathLookup(storage)
        self._lock = alone
        self._storage = storage
        self._jail = jail
        self._spellings = spellings or Spellings(storage, self._lookup, jail)

    async def create(
        self,
        folder: str,
        name: str,
        file: TypedContent | None = None,
        *,
        replace: bool = False,
        made: list[str] | None = None,
    ) -> Record:
        """Store a file, or make a folder if `file` is None."""
        if replace:
            return await self._storage.create(folder, name, file, replace=True, folder_exists=True)

        async def write(folder_exists: bool = True) -> Record:
            spelled = await self._stored_spelling(folder)
            # The lock keeps two requests from making one folder in two Unicode spellings.
            needs_lock = file is None and has_other_spellings(name)
            async with self._lock(spelled + name) if needs_lock else nullcontext():
                await self._require_free(spelled, name)
                record = await self._storage.create(
                    spelled, name, file, folder_exists=folder_exists
                )
                if needs_lock:
                    await self._lookup.record_made(f"{spelled}{name}/")
                return record

        # The lookup also checks the token before any bytes are sent that cannot be sent again.
        cannot_resend = file is not None and not file[1].replayable
        if cannot_resend or not await self._spellings.likely(folder):
            await self.ensure(folder, made)
            return await write()
        return await self.write_into(folder, lambda: write(False), write, made)

    async def move(self, record: Record, folder: str, name: str, made: list[str]) -> Record | None:
        """Move or rename a record. Return None if it is already at the destination."""
        source = record.attachment_path
        old_folder, old_name = paths.split(source)
        if folder != old_folder:
            await self.ensure(folder, made)
            folder = await self._stored_spelling(folder)
        if folder == old_folder and paths.same_path(name, old_name):
            return None
        await self._require_free(folder, name, paths.plain(source))

        async def send(path: str) -> Record:
            destination = folder + name + ("/" if path.endswith("/") else "")
            return await self._storage.move(path, destination) or Record(destination)

        *guesses, last = self._lookup.write_paths(record)
        try:
            for guess in guesses:
                with suppress(NotFound):
                    return await send(guess)
            return await send(last)
        finally:
            if record.may_be_folder:
                self._spellings.clear_cache()

    async def write_into(
        self,
        folder: str,
        write: Callable[[], Awaitable[T]],
        again: Callable[[], Awaitable[T]] | None = None,
        made: list[str] | None = None,
    ) -> T:
        """Try `write`. If its folder may be missing, make that, and retry with `again` if given."""
        retry = again or write
        try:
            return await write()
        except AlreadyExists:
            # The conflict may be with a file in place of a folder above, which raises NotAFolder.
            for above in filter(wire.looks_like_file, self._jail.way_up(folder)):
                await self._spellings.existing(above)
            raise
        except (NotFound, VendorRejected, OutcomeUnknown) as error:
            if vendor_status(error) not in (400, 404, 422, 500):
                raise
            refusal = error
        if not isinstance(refusal, OutcomeUnknown):
            # Someone else may have made the folder meanwhile, so only a 422 is final.
            was_missing = await self.ensure(folder, made)
            if not was_missing and vendor_status(refusal) == 422:
                raise refusal
            try:
                return await retry()
            except NotFound:
                # A lagging index can show a folder that has been deleted.
                spelled = await self._stored_spelling(folder)
                if was_missing or not await self.ensure(spelled, made, trust_index=False):
                    raise
            return await retry()
        try:
            # The outcome is unknown, so retry only if the folder was missing: then the first write
            # cannot have been applied.
            was_missing = await self.ensure(folder, made)
        except NotAFolder:
            raise
        except GatewayError:
            was_missing = False
        if was_missing:
            with suppress(AlreadyExists):
                return await retry()
        raise refusal

    async def ensure(
        self, folder: str, made: list[str] | None = None, *, trust_index: bool = True
    ) -> bool:
        """Make a folder and those above it. Return whether the folder itself was made.

        Without `trust_index`, each folder below the root is created even if 4hse shows it.
        """
        reached, names = self._jail.root, list[str]()
        for candidate in self._jail.way_up(folder):
            if trust_index and (found := await self._spellings.existing(candidate)):
                reached = found[0]
                break
            if not paths.same_path(candidate, reached):  # making the root would write above it
                names.insert(0, paths.split(candidate)[1])
        is_new = False
        for number, name in enumerate(names, 1):
            required = number == len(names)
            reached, is_new = await self._make_in_one_spelling(reached, name, required, trust_index)
            self._spellings.cache([reached])
            if is_new and made is not None:
                made.append(reached)
        return is_new

    async def _make_in_one_spelling(
        self, parent: str, name: str, required: bool, trust_index: bool
    ) -> tuple[str, bool]:
        """Make a folder unless it exists in any spelling. Return its path and whether it is new."""
        folder = f"{parent}{name}/"
        if not (trust_index and has_other_spellings(name)):
            return folder, await self._make(parent, name, required=required)
        async with self._lock(parent + name):
            if found := await self._spellings.existing(folder):
                return found[0], False
            return folder, await self._make(parent, name, required=required)

    async def _make(self, parent: str, name: str, *, required: bool) -> bool:
        try:
            await self._storage.create(parent, name, folder_exists=True)
        except AlreadyExists:
            return False
        except (NotFound, VendorRejected, VendorForbidden):
            # The top folders may refuse both a view and a create, and still be there.
            if required:
                raise
            return False
        # Record it at once, since the write that needs the folder may fail or take long.
        await self._lookup.record_made(f"{parent}{name}/")
        return True

    async def _stored_spelling(self, folder: str) -> str:
        return next(iter(await self._spellings.likely(folder)), folder)

    async def _require_free(self, folder: str, name: str, *besides: str) -> None:
        """Refuse a name that is taken in another Unicode spelling, which 4hse would accept."""
        if await self._spellings.find(folder, name, (folder + name, *besides)):
            raise AlreadyExists("This name is taken in the folder, in another Unicode spelling.")


@contextmanager
def report_made_folders() -> Iterator[list[str]]:
    """Collect the folders that a write makes, and name them in an error that implies no change.

    The folders are not removed, since they may hold a new file that the index does not show yet.
    """
    made: list[str] = []
    try:
        yield made
    except (VendorError, VendorAuthFailed, InvalidRequest, DigestMismatch) as error:
        if not made:
            raise
        kind = VendorAuthFailed if isinstance(error, VendorAuthFailed) else type(error)
        detail = f"{error.detail} The missing folders from {made[0]} down were made, and remain."
        raise kind(detail, error.vendor, retry_after=error.retry_after) from None
