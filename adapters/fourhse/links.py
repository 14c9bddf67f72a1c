"""Links between files and 4hse entities."""

from collections.abc import AsyncGenerator, Awaitable, Callable
from contextlib import aclosing, suppress
from urllib.parse import quote

from adapters.errors import (
    AlreadyExists,
    GatewayError,
    NotFound,
    OutcomeUnknown,
    VendorMisbehaved,
    VendorRejected,
)
from adapters.fourhse import paths
from adapters.fourhse.api import FourHseApi, IndexPage
from adapters.fourhse.wire import Link, Record
from adapters.transport.call import Effect, vendor_status


class Links:
    def __init__(
        self, api: FourHseApi, view: Callable[[str], Awaitable[Record | None]] | None = None
    ) -> None:
        self._api = api
        self._view = view

    async def pages(
        self, entity: str, first_page: int = 1
    ) -> AsyncGenerator[tuple[int, IndexPage[Link]], None]:
        wanted = {"entity_id": entity}
        pages = self._api.pages(
            "link_list",
            "/entity-attachment/index",
            {"filter": wanted},
            list[Link],
            first_page,
            wanted,
        )
        async with aclosing(pages):
            async for number, links in pages:
                links[:] = [link for link in links if link.is_from(entity)]
                yield number, links

    async def at(self, path: str, entity: str) -> list[Link]:
        """Return the entity's links to a path. There can be several."""
        return [
            link
            async for _, links in self.pages(entity)
            for link in links
            if await self._leads_to(link, path)
        ]

    async def add(self, record: Record, entity: str, known: list[Link] | None = None) -> None:
        """Link the record to the entity. Pass the result of `at` as `known` to save a read."""
        # 4hse may accept a duplicate, so look first.
        if await self.at(record.attachment_path, entity) if known is None else known:
            return
        link = {"entity_id": entity, "attachment_path": record.attachment_path}
        if record.attachment_id:
            link["attachment_id"] = record.attachment_id
        path = "/entity-attachment/create"
        try:
            await self._api.confirm(
                self._api.prepare("link", "POST", path, effect=Effect.WRITE, json=link)
            )
        except AlreadyExists:
            pass
        except (VendorRejected, OutcomeUnknown):
            # The status for a duplicate is not documented.
            with suppress(GatewayError):
                if await self.at(record.attachment_path, entity):
                    return
            raise

    async def remove(self, record: Record, entity: str, known: list[Link] | None = None) -> None:
        links = await self.at(record.attachment_path, entity) if known is None else known
        done = [await self._delete(link) for link in links]
        # 404 means a link that is gone, or a route that does not exist.
        if not all(done) and await self.at(record.attachment_path, entity):
            raise VendorMisbehaved("4hse lists the link, but has no route that removes it.")

    async def _delete(self, link: Link) -> bool:
        link_id = str(link.entity_attachment_id)
        for tail, query in (("", {"id": link_id}), (f"/{quote(link_id, safe='')}", None)):
            path = f"/entity-attachment/delete{tail}"
            try:
                await self._api.confirm(
                    self._api.prepare("unlink", "DELETE", path, query, effect=Effect.WRITE)
                )
            except (NotFound, VendorRejected) as error:
                if vendor_status(error) not in (404, 405):
                    raise
            else:
                return True
        return False

    async def _leads_to(self, link: Link, path: str) -> bool:
        if paths.plain(link.attachment_path) == paths.plain(path):
            return True
        if self._view is None or not paths.same_path(link.attachment_path, path):
            return False
        # The link has another Unicode spelling. If a file has that spelling, the link is to it.
        other = await self._view(link.attachment_path)
        return other is None or paths.plain(other.attachment_path) == paths.plain(path)
