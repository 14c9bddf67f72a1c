"""Links between files and 4hse entities."""

from collections.abc import AsyncGenerator
from contextlib import aclosing, suppress

from adapters.errors import AlreadyExists, NotFound
from adapters.fourhse import paths
from adapters.fourhse.api import FourHseApi
from adapters.fourhse.wire import Link, Record
from adapters.transport.call import Effect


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
                yield (
                    number,
                    [link for link in links if (link.entity_id or entity).lower() == entity],
                )

    async def add(self, record: Record, entity: str) -> None:
        # 4hse may accept a duplicate, so look first.
        if await self._between(record, entity):
            return
        link = {"entity_id": entity, "attachment_path": record.attachment_path}
        if record.attachment_id:
            link["attachment_id"] = record.attachment_id
        path = "/entity-attachment/create"
        with suppress(AlreadyExists):
            await self._api.confirm(
                self._api.prepare("link", "POST", path, effect=Effect.WRITE, json=link)
            )

    async def remove(self, record: Record, entity: str) -> None:
        for link in await self._between(record, entity):
            path, query = "/entity-attachment/delete", {"id": link.entity_attachment_id}
            with suppress(NotFound):
                await self._api.confirm(
                    self._api.prepare("unlink", "DELETE", path, query, effect=Effect.WRITE)
                )

    async def _between(self, record: Record, entity: str) -> list[Link]:
        return [
            link
            async for _, links in self.pages(entity)
            for link in links
            if paths.same_path(link.attachment_path, record.attachment_path)
        ]
