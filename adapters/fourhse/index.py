"""4hse's search index, which may lag behind writes."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress

from adapters.errors import NotFound, VendorError, VendorForbidden, VendorMisbehaved
from adapters.fourhse import paths
from adapters.fourhse.api import FourHseApi, IndexPage
from adapters.fourhse.wire import Record
from adapters.ids import Ref

NumberedPages = AsyncGenerator[tuple[int, IndexPage[Record]], None]
_SCOPES = ("parent_path", "root_path")


class SearchIndex:
    def __init__(self, api: FourHseApi) -> None:
        self._api = api
        self.folders_end_in_slash = False  # set once a listed record has shown it

    async def __call__(
        self, filters: dict[str, str], first_page: int = 1, *, folder_exists: bool = False
    ) -> NumberedPages:
        """Yield numbered pages. A 404 gives no pages, unless the folder is known to exist."""
        pages = self._pages(filters, first_page)
        try:
            async with aclosing(pages):
                async for page in pages:
                    folder_exists = True
                    self.folders_end_in_slash |= any(
                        record.attachment_path.endswith("/") for record in page[1]
                    )
                    yield page
        except NotFound as error:
            folder = filters.get("parent_path") or filters.get("root_path") or "/"
            if folder == "/" or error.vendor is None or error.vendor.message is None:
                detail = "4hse's index answers 404. Check `base_url`, and the user's rights."
                raise VendorMisbehaved(detail, error.vendor) from None
            if folder_exists or await self._is_listed(folder):
                detail = "4hse's index answers 404 for a folder that exists."
                raise VendorError(detail, error.vendor) from None

    async def find_folder(self, ref: Ref, *, by_search: bool = False) -> Record | None:
        """Find a folder in its parent. `by_search` reads fewer pages, but may miss the folder."""
        search = {"searchText": ref.key.removesuffix("/")} if by_search else {}
        return await _folder_in(self({"parent_path": ref.parent} | search), ref)

    async def has_children(
        self,
        folder: str,
        *,
        folder_exists: bool = False,
        is_stale: Callable[[Record], Awaitable[bool]] | None = None,
    ) -> bool:
        """Return whether the folder holds anything, even records that lists leave out."""
        scopes = [self({scope: folder}, folder_exists=folder_exists) for scope in _SCOPES]
        stale = set[str]()
        async with aclosing(self._api.concurrent_reads.chain(scopes)) as pages:
            async for _, records in pages:
                if records.has_unreadable:
                    return True
                for record in records:
                    path = record.attachment_path
                    if path not in stale and paths.is_within(record.ref.parent, folder):
                        if is_stale is None or not await is_stale(record):
                            return True
                        stale.add(path)
        return False

    async def first_records(self, filters: dict[str, str], pages: int = 1) -> list[Record]:
        found: list[Record] = []
        async with aclosing(self(filters)) as all_pages:
            async for number, records in all_pages:
                found += records
                if number >= pages:
                    break
        return found

    def _pages(self, filters: dict[str, str], first_page: int = 1) -> NumberedPages:
        return self._api.pages("list", "/attachment/index", filters, list[Record], first_page)

    async def _is_listed(self, folder: str) -> bool:
        """Return whether its parent lists the folder. Raise if the index answers 404 to all."""
        ref = paths.folder_ref(folder)
        with suppress(VendorForbidden):
            with suppress(NotFound):
                record = await _folder_in(self._pages({"parent_path": ref.parent}), ref)
                return record is not None and record.is_folder
            await self.first_records({})
        return False


async def _folder_in(pages: NumberedPages, ref: Ref) -> Record | None:
    wanted = (ref.parent, ref.key.removesuffix("/"))
    async with aclosing(pages):
        async for _, records in pages:
            for record in records:
                if record.may_be_folder and paths.split(record.attachment_path) == wanted:
                    return record
    return None
