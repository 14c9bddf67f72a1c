"""Links between files and 4hse entities."""

from collections.abc import AsyncGenerator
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
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.wire import Link, Record
from adapters.transport.call import Effect, vendor_status


class Links:
    def __init__(self, api: FourHseApi) -> None:
        self._api = api

    async def pages(
        self, entity: str, first_page: int = 1
    ) -> AsyncGenerator[tuple[int, list[Link]], None]:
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
                yield number, [link for link in links if link.is_from(entity)]

    async def add(self, record: Record, entity: str) -> None:
        # 4hse may accept a duplicate, so look first.
        if await self._between(record, entity):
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
                if await self._between(record, entity):
                    return
            raise

    async def remove(self, record: Record, entity: str) -> None:
        # A list, since a file can be linked twice.
        done = [await self._delete(link) for link in await self._between(record, entity)]
        # 404 means a link that is gone, or a route that does not exist.
        if not all(done) and await self._between(record, entity):
            raise VendorMisbehaved("4hse lists the link, but has no route that removes it.")

    async def _delete(self, link: Link) -> bool:
        link_id = link.entity_attachment_id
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

    async def _between(self, record: Record, entity: str) -> list[Link]:
        return [
            link
            async for _, links in self.pages(entity)
            for link in links
            if paths.same_path(link.attachment_path, record.attachment_path)
        ]
