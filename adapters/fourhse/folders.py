"""Creates files and folders, and the folders above them where those are missing."""

from collections.abc import Awaitable, Callable
from contextlib import suppress
from typing import TypeVar

from adapters.errors import (
    AlreadyExists,
    NotFound,
    OutcomeUnknown,
    VendorError,
    VendorForbidden,
    VendorRejected,
)
from adapters.fourhse import paths
from adapters.fourhse.paths import Jail
from adapters.fourhse.storage import OTHER_STYLE, Storage, may_be_unknown_route
from adapters.fourhse.wire import Record
from adapters.model import Content
from adapters.transport.call import vendor_status

T = TypeVar("T")


class Folders:
    def __init__(self, storage: Storage, jail: Jail) -> None:
        self._storage = storage
        self._jail = jail

    async def create(
        self,
        folder: str,
        name: str,
        file: tuple[str, Content] | None = None,
        *,
        replace: bool = False,
    ) -> Record:
        once_only = file is not None and not file[1].replayable
        if once_only:
            await self.ensure(folder)  # which also proves the token before the bytes start
        try:
            if once_only or replace:
                return await self._storage.create(folder, name, file, replace=replace)
            return await self.write_into(folder, lambda: self._storage.create(folder, name, file))
        except (NotFound, VendorRejected) as error:
            if self._storage.create_style_proven or not may_be_unknown_route(error):
                raise
            other = OTHER_STYLE[self._storage.create_style]
            if file is not None and file[1].spent:
                self._storage.create_style = other
                detail = "4hse refused this form of upload. Send it again to try the other form."
                raise VendorError(detail, error.vendor) from None
            try:
                return await self._storage.create(folder, name, file, replace=replace, style=other)
            except NotFound:
                raise error from None

    async def write_into(self, folder: str, write: Callable[[], Awaitable[T]]) -> T:
        """Try a write, and once more if it turns out that its folder was missing."""
        try:
            return await write()
        except (NotFound, VendorRejected, OutcomeUnknown) as error:
            if vendor_status(error) not in (400, 404, 422, 500):
                raise
            uncertain = isinstance(error, OutcomeUnknown)
            try:
                made = await self.ensure(folder)
            except VendorError:
                raise error from None
            # A folder that we had to make cannot have received the first write. A plain 404 is
            # also worth repeating, since someone else may have made the folder meanwhile.
            if not made and (uncertain or vendor_status(error) == 422):
                raise
        return await write()

    async def ensure(self, folder: str) -> bool:
        """Make a folder and those above it. True if the folder itself was made."""
        absent = []
        for candidate in self._jail.way_up(folder):
            with suppress(VendorForbidden):
                if await self._storage.view(candidate) is None:
                    absent.append(candidate)
                    continue
            break
        made = False
        for candidate in reversed(absent):
            made = await self._make(candidate, required=candidate == folder)
        return made

    async def _make(self, folder: str, *, required: bool) -> bool:
        if folder == self._jail.root:
            return False  # making it would write to the folder above the root
        parent, name = paths.split(folder)
        styles = [self._storage.create_style]
        if not self._storage.create_style_proven:
            styles.append(OTHER_STYLE[styles[0]])
        for style in styles:
            try:
                await self._storage.create(parent, name, style=style)
            except AlreadyExists:
                return False
            except (NotFound, VendorRejected, VendorForbidden) as error:
                # The top folders may refuse both a view and a create, and still be there.
                if required and (style == styles[-1] or isinstance(error, VendorForbidden)):
                    raise
            else:
                return True
        return False
