"""Scopes, which restrict a client or a webhook to certain parents of one connection."""

from collections.abc import Iterable, Sequence
from typing import Self

from msgspec import Struct

from adapters.contract import Adapter
from adapters.errors import GatewayError, InvalidRequest
from adapters.names import composed
from gateway.settings.file import SettingsError


class ParentScope(Struct, frozen=True):
    """Parents are compared in NFC. A prefix ends in a slash, so `/p/a/` never matches `/p/ab/`."""

    parents: tuple[str, ...]
    prefixes: tuple[str, ...]

    @classmethod
    def parse(cls, adapter: Adapter, entries: Iterable[str]) -> Self:
        """Raise a GatewayError for an entry that is not a parent on this connection."""
        parents, prefixes = set[str](), set[str]()
        for entry in entries:
            if wildcard := adapter.parse_wildcard(entry):
                prefixes.add(wildcard.removesuffix("*"))
            else:
                group = prefixes if adapter.capabilities.folders else parents
                group.add(composed(adapter.parse_parent(entry)))
        return cls(tuple(sorted(parents)), tuple(sorted(prefixes)))

    def contains(self, parent: str) -> bool:
        """`parent` must be canonical. A wildcard is in scope only if the scope lists it."""
        parent = composed(parent)
        return parent in self.parents or parent.startswith(self.prefixes)


def parse_scope(setting: str, adapter: Adapter, entries: Sequence[str]) -> ParentScope:
    """Parse a scope from the settings. An invalid entry raises a SettingsError that names it."""
    for entry in entries:
        try:
            # A `*` would be accepted as a folder's name, which is never what was meant.
            if "*" in entry and adapter.capabilities.folders:
                raise InvalidRequest("A folder takes in all below it, and needs no `*`.")
            ParentScope.parse(adapter, [entry])
        except GatewayError as error:
            raise SettingsError(f"{setting}: `{entry}` is not valid. {error.detail}") from None
    return ParentScope.parse(adapter, entries)
