"""Finds the one parent that a CSV's row names by an e-mail address or an external id."""

import asyncio
from weakref import WeakValueDictionary

from gateway.cli.bulk.client import GatewayClient
from gateway.cli.bulk.errors import InputError, ItemError
from gateway.cli.bulk.resume_log import ResumeLog

_LABELS = {"email": "e-mail address", "external_id": "external id"}


class ParentLookup:
    """Asks the vendor once for each value, however many rows have that value."""

    def __init__(self, client: GatewayClient, parent_type: str, log: ResumeLog | None) -> None:
        self._client = client
        self._type = parent_type
        self._log = log
        self._matches: dict[tuple[str, str], list[str]] = {}
        self._locks = WeakValueDictionary[tuple[str, str], asyncio.Lock]()

    async def find(self, field: str, value: str) -> str:
        info = self._client.info
        if field not in info.capabilities.parent_filters:
            raise InputError(
                f"{info.name} ({info.vendor}) cannot find a parent by its {_LABELS[field]}. "
                "Use the column `parent`."
            )
        key = (field, value.lower() if field == "email" else value)
        async with self._locks.setdefault(key, asyncio.Lock()):
            if key not in self._matches:
                self._matches[key] = await self._search(*key)
        matches = self._matches[key]
        if not matches:
            raise ItemError(f"No {self._type} has this {_LABELS[field]}.")
        if len(matches) > 1:
            raise ItemError(
                f"More than one {self._type} has this {_LABELS[field]}: {', '.join(matches)}. "
                "Name one in the column `parent`."
            )
        return matches[0]

    async def _search(self, field: str, value: str) -> list[str]:
        if self._log and (known := self._log.get(self._type, field, value)) is not None:
            return known.split()
        matches = await self._client.parents([("type", self._type), (field, value)])
        if self._log:
            self._log.record(" ".join(matches), self._type, field, value)
        return matches
