"""Removes secrets from vendor messages, which sometimes quote the request."""

from collections.abc import Iterable
from urllib.parse import quote, quote_plus

import msgspec

from adapters.errors import VendorReport

_MAX_MESSAGE_LENGTH = 500


def redact(report: VendorReport, secrets: Iterable[str]) -> None:
    if report.message is None:
        return
    for secret in sorted(filter(None, secrets), key=len, reverse=True):
        token = secret.removeprefix("Bearer ")
        in_json = msgspec.json.encode(token).decode()[1:-1]
        for spelling in (token, quote(token, safe=""), quote_plus(token), in_json):
            report.message = report.message.replace(spelling, "[redacted]")
    report.message = report.message[:_MAX_MESSAGE_LENGTH]
