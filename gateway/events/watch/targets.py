"""The entries of `watch`: named parents, and wildcards."""

from collections.abc import Iterable

from msgspec import Struct

from adapters.contract import Adapter
from adapters.errors import GatewayError
from adapters.ids import Ref

# A row can come into sight after one with a higher number, so each poll reads the latest again.
_LOOKBACK_SECONDS = 900
_FIRST_LOOKBACK = 100  # in numbers, since no earlier poll shows which rows are recent


class Named(Struct, tag="named"):
    parent: str
    recursive: bool
    begun: bool = False  # its first poll is over

    def covers(self, ref: Ref) -> bool:
        return ref.parent.startswith(self.parent) if self.recursive else ref.parent == self.parent


class Wildcard(Struct, tag="wildcard"):
    parent: str
    begun: bool = False
    floor: int = 0  # only numbers above it are read
    peaks: list[tuple[float, int]] = []  # each new highest number, with when it was first seen

    def covers(self, ref: Ref) -> bool:
        return ref.parent.startswith(self.parent.removesuffix("*")) and int(ref.key) > self.floor

    def start_below(self, highest: int) -> None:
        self.floor = max(highest - _FIRST_LOOKBACK, 0)

    def advance(self, began: float, highest: int) -> bool:
        """Record a complete poll. True if anything changed."""
        before = list(self.peaks)
        while self.peaks and self.peaks[0][0] <= began - _LOOKBACK_SECONDS:
            self.floor = self.peaks.pop(0)[1]
        if highest > (self.peaks[-1][1] if self.peaks else self.floor):
            self.peaks.append((began, highest))
        return self.peaks != before


Target = Named | Wildcard


def parse_targets(adapter: Adapter, entries: Iterable[str]) -> list[Target]:
    """Raise ValueError, naming the entry that this connection cannot watch."""
    targets: dict[str, Target] = {}
    for entry in entries:
        try:
            target = _parse(adapter, entry)
        except GatewayError as error:
            raise ValueError(f"`{entry}` cannot be watched. {error.detail}") from None
        targets[target.parent] = target
    return list(targets.values())


def _parse(adapter: Adapter, entry: str) -> Target:
    if wildcard := adapter.parse_wildcard(entry):
        return Wildcard(wildcard)
    parent = adapter.parse_parent(entry)
    if parent.endswith("/*/"):
        raise ValueError(f"`{entry}` needs no `*`: a watched folder includes all below it.")
    return Named(parent, recursive=adapter.capabilities.folders)
