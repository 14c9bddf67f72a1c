"""Warnings about settings that work but are unwise. `serve` logs them, and `check` prints them."""

from collections.abc import Iterator
from typing import NamedTuple

from yarl import URL

from gateway.access.signing import signing_key_warning
from gateway.server.open_files import open_files_warning
from gateway.server.tracing import tracing_warning
from gateway.settings import Settings, is_loopback


class StartupWarning(NamedTuple):
    subject: str
    text: str


def startup_warnings(settings: Settings) -> Iterator[StartupWarning]:
    texts = {
        "signing_key": signing_key_warning(settings),
        "issuers": _plain_http_warning(settings),
        "open files": open_files_warning(settings),
        "tracing": tracing_warning(),
    }
    return (StartupWarning(subject, text) for subject, text in texts.items() if text)


def _plain_http_warning(settings: Settings) -> str | None:
    for name, issuer in settings.issuers.items():
        url = URL(issuer.jwks_url or issuer.url)
        if url.scheme == "http" and not is_loopback(url.host or ""):
            return (
                f"The keys of the issuer {name} are fetched without TLS: whoever can alter that "
                "traffic can forge its tokens. Use an https URL."
            )
    return None
