"""The log of requests that a simulator has received."""

from collections import Counter, deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import overload
from urllib.parse import parse_qsl

from multidict import CIMultiDict

KEPT_CALLS = 50_000


@dataclass(slots=True)
class Call:
    operation: str
    listener: str
    method: str
    raw_path: str
    raw_query: str
    # One string takes a fraction of a mapping's memory, and the log is long.
    header_lines: str
    time: float
    # None until the reply starts. It stays None if no reply is sent.
    status: int | None = None
    # Bytes of the request's body read so far, and of the reply's body written so far.
    received: int = 0
    sent: int = 0
    # Whether the simulator has finished with the request, which can then change nothing more.
    ended: bool = False

    @property
    def headers(self) -> CIMultiDict[str]:
        lines = (line.partition(": ") for line in self.header_lines.split("\r\n") if line)
        return CIMultiDict((name, value) for name, _, value in lines)

    @property
    def query(self) -> dict[str, str]:
        return dict(parse_qsl(self.raw_query, keep_blank_values=True))


class CallLog:
    """The latest calls, oldest first. The counts include older calls that were dropped."""

    def __init__(self) -> None:
        self._calls: deque[Call] = deque(maxlen=KEPT_CALLS)
        self._counts: Counter[str] = Counter()

    def append(self, call: Call) -> None:
        self._calls.append(call)
        self._counts[call.operation] += 1

    def count(self, *operations: str) -> int:
        return sum(self._counts[name] for name in set(operations or self._counts))

    def clear(self) -> None:
        self._calls.clear()
        self._counts.clear()

    def __iter__(self) -> Iterator[Call]:
        return iter(list(self._calls))

    def __len__(self) -> int:
        return len(self._calls)

    @overload
    def __getitem__(self, index: int) -> Call: ...
    @overload
    def __getitem__(self, index: slice) -> list[Call]: ...
    def __getitem__(self, index: int | slice) -> Call | list[Call]:
        return list(self._calls)[index] if isinstance(index, slice) else self._calls[index]

    def __repr__(self) -> str:
        return f"CallLog({dict(self._counts)})"
