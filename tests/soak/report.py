"""The figures of a run, and its verdict."""

from collections import Counter
from enum import Enum

from tests.soak.logs import clock

_EXAMPLES_SHOWN = 3


class Breach(Enum):
    LOST = "acknowledged writes lost"
    DUPLICATE = "duplicates"
    CORRUPT = "corrupt downloads"
    STALE = "stale reads"
    FEED = "faults in the feed"
    UNEXPECTED = "unexpected replies"
    GROWTH = "resources that grew"
    UNFINISHED = "work left unfinished"


class Report:
    def __init__(self, timeline):
        self._timeline = timeline
        self.figures = {}
        self.huge_uploads = 0
        self.operations = Counter()
        self.setbacks = Counter()
        self.disruptions = Counter()
        self._breaches = {breach: [] for breach in Breach}

    @property
    def failed(self):
        return any(self._breaches.values())

    def breach(self, breach, what):
        self._breaches[breach].append(what)
        self.note(f"BREACH {breach.value}: {what}")

    def note(self, what):
        print(clock(), what, file=self._timeline)

    def __str__(self):
        figures = {
            "operations": _tally(self.operations),
            "uploads above 32 MiB": self.huge_uploads,
            "failures met by callers": _tally(self.setbacks),
            "disruptions": _tally(self.disruptions),
            **self.figures,
        }
        lines = [f"{name + ':':27}{value}" for name, value in figures.items()]
        for breach, cases in self._breaches.items():
            lines.append(f"{breach.value + ':':27}{len(cases)}")
            lines += [f"    {case}" for case in cases[:_EXAMPLES_SHOWN]]
        return "\n".join([*lines, "FAILED" if self.failed else "PASSED"])


def _tally(counts):
    parts = ", ".join(f"{name} {count}" for name, count in counts.most_common())
    return f"{counts.total()} ({parts})"
