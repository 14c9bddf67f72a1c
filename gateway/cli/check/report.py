"""One line for each finding, safe to paste into a ticket."""

from collections.abc import Iterable
from typing import Literal, NamedTuple

from adapters.errors import GatewayError
from adapters.transport.redaction import redact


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
    """Secrets are already out of the vendor's message. `private` is what else it may quote."""
    cause = error.code
    if error.vendor is not None:
        redact(error.vendor, private)
        cause += f"; the vendor said {error.vendor.status} {error.vendor.message or ''}".rstrip()
    return Finding("FAIL", subject, f"{error.detail} ({cause})")
