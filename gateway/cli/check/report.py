"""Prints the findings of `check`, one to a line, in words that are safe to paste into a ticket."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from adapters.errors import GatewayError
from gateway.runtime.failures import describe_failure


class Finding(NamedTuple):
    verdict: Literal["ok", "skip", "warn", "FAIL"]
    subject: str
    text: str


class Report:
    def __init__(self) -> None:
        self.exit_code = 0

    def add(self, finding: Finding) -> None:
        if finding.verdict == "FAIL":
            self.exit_code = 1
        text = "".join(letter if letter.isprintable() else " " for letter in finding.text)
        print(f"{finding.verdict:<5} {finding.subject:<20} {text}", flush=True)


def failure(subject: str, error: GatewayError, private: Iterable[str] = ()) -> Finding:
    return Finding("FAIL", subject, describe_failure(error, private))
