"""The targets of the `watch` setting: single parents, and wildcards."""

from collections.abc import Iterable

from msgspec import Struct, field

from adapters.contract import Adapter
from adapters.errors import GatewayError
from adapters.ids import Ref

# A row can become visible after one with a higher number, so each poll rereads the recent rows.
_LOOKBACK_SECONDS = 900
_FIRST_LOOKBACK = 100  # rows, since at the first poll no earlier one shows which are recent


class ParentTarget(Struct, tag="named"):
    parent: str
    recursive: bool
    has_baseline: bool = field(name="begun", default=False)  # its first poll has finished

    def covers(self, ref: Ref) -> bool:
        return ref.parent.startswith(self.parent) if self.recursive else ref.parent == self.parent


class WildcardTarget(Struct, tag="wildcard"):
    """All parents of one type. Only additions are found, by the rising numbers of their rows."""

    parent: str
    has_baseline: bool = field(name="begun", default=False)
    floor: int = 0  # only numbers above it are read
    peaks: list[tuple[float, int]] = []  # each new highest number, with when it was first seen

    def covers(self, ref: Ref) -> bool:
        return ref.parent.startswith(self.parent.removesuffix("*")) and int(ref.key) > self.floor

    def start_below(self, highest: int) -> None:
        self.floor = max(highest - _FIRST_LOOKBACK, 0)

    def advance(self, started_at: float, highest: int) -> bool:
        """Record a complete poll, and return whether the target has changed."""
        before = list(self.peaks)
        while self.peaks and self.peaks[0][0] <= started_at - _LOOKBACK_SECONDS:
            self.floor = self.peaks.pop(0)[1]
        if highest > (self.peaks[-1][1] if self.peaks else self.floor):
            self.peaks.append((started_at, highest))
        return self.peaks != before


Target = ParentTarget | WildcardTarget


def parse_targets(adapter: Adapter, entries: Iterable[str]) -> list[Target]:
    """Raise ValueError, naming the entry, if this connection cannot watch one of them."""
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
        return WildcardTarget(wildcard)
    parent = adapter.parse_parent(entry)
    if parent.endswith("/*/"):
        raise ValueError(f"`{entry}` needs no `*`: a watched folder includes all below it.")
    return ParentTarget(parent, recursive=adapter.capabilities.folders)
