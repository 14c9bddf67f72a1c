"""The parents to which a client or a webhook is confined on one connection."""

from collections.abc import Iterable, Sequence
from typing import Self

from msgspec import Struct

from adapters.contract import Adapter
from adapters.errors import GatewayError, InvalidRequest
from adapters.names import composed
from gateway.settings.file import SettingsError


class Scope(Struct, frozen=True):
    """Compared in NFC. A prefix ends in a slash, so `/p/a/` never takes in `/p/ab/`."""

    parents: tuple[str, ...]
    prefixes: tuple[str, ...]

    @classmethod
    def parse(cls, adapter: Adapter, entries: Iterable[str]) -> Self:
        """Raise a GatewayError for an entry that is no parent on this connection."""
        parents, prefixes = set[str](), set[str]()
        for entry in entries:
            if wildcard := adapter.parse_wildcard(entry):
                prefixes.add(wildcard.removesuffix("*"))
            else:
                group = prefixes if adapter.capabilities.folders else parents
                group.add(composed(adapter.parse_parent(entry)))
        return cls(tuple(sorted(parents)), tuple(sorted(prefixes)))

    def holds(self, parent: str) -> bool:
        """`parent` is canonical. A wildcard is held only by the same wildcard."""
        parent = composed(parent)
        return parent in self.parents or parent.startswith(self.prefixes)


def parse_scope(setting: str, adapter: Adapter, entries: Sequence[str]) -> Scope:
    for entry in entries:
        try:
            # It would pass as a folder's name, and give a scope that nobody meant.
            if "*" in entry and adapter.capabilities.folders:
                raise InvalidRequest("A folder takes in all below it, and needs no `*`.")
            Scope.parse(adapter, [entry])
        except GatewayError as error:
            raise SettingsError(f"{setting}: `{entry}` is not valid. {error.detail}") from None
    return Scope.parse(adapter, entries)
