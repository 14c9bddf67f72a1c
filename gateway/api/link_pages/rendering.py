"""Renders the pages behind signed URLs, each with its style and script inline."""

import base64
import hashlib
import re
from dataclasses import dataclass
from datetime import UTC, datetime
from functools import cache
from html import escape
from pathlib import Path
from string import Template

from adapters.errors import GatewayError
from gateway.api.link_pages import wording
from gateway.api.link_pages.wording import Message
from gateway.http.exchange import Exchange, Header
from gateway.http.problems import problem_reply
from gateway.transfer import media_types

_PAGE_QUERY = b"view=page"
# Java's HttpURLConnection also asks for HTML by default, with `image/gif` next.
_ASKS_FOR_HTML = re.compile(r"(?:\A|,)\s*text/html(?!\s*;\s*q=0(\.0*)?\s*(,|\Z)|, image/gif)")
_HEADERS = (
    (b"cache-control", b"no-store"),
    (b"referrer-policy", b"no-referrer"),
    (b"x-content-type-options", b"nosniff"),
    (b"x-robots-tag", b"noindex"),
)


@dataclass(frozen=True)
class UploadForm:
    content_types: tuple[str, ...]  # empty if any type is allowed
    max_size: int
    expires_at: float


def wants_page(exchange: Exchange) -> bool:
    """Whether to answer in HTML. Of the POSTs, only those from the gateway's own form get HTML."""
    if exchange.method == "POST":
        return _PAGE_QUERY in exchange.scope["query_string"].split(b"&")
    accept = (exchange.header(b"accept") or "").lower()
    return exchange.method == "GET" and "json" not in accept and bool(_ASKS_FOR_HTML.search(accept))


async def reply_form(exchange: Exchange, form: UploadForm) -> None:
    await _reply(exchange, 200, "Send a file", _form(form, ""))


async def reply_message(exchange: Exchange, status: int, message: Message) -> None:
    await _reply(exchange, status, message.title, _notice(message, "done"))


async def reply_failure(exchange: Exchange, error: GatewayError, form: UploadForm | None) -> None:
    """Show an error, together with the form if another attempt may succeed."""
    status, _, headers = problem_reply(error, exchange.request_id)
    message = wording.for_failure(error, exchange.request_id, uploading=exchange.method == "POST")
    if form is None or wording.ends_the_link(error):
        content = _notice(message, "failed")
    else:
        content = _form(form, _render("alert", **message._asdict()))
    retry_after = [header for header in headers if header[0] == b"retry-after"]
    await _reply(exchange, status, message.title, content, *retry_after)


def _notice(message: Message, kind: str) -> str:
    return _render("notice", kind=kind, **message._asdict())


def _form(form: UploadForm, alert: str) -> str:
    expiry = datetime.fromtimestamp(form.expires_at, UTC)
    extensions = filter(None, map(media_types.extension_for, form.content_types))
    return _render(
        "form",
        {"alert": alert, "script": _read("page.js")},
        query=_PAGE_QUERY.decode(),
        types=wording.format_types(form.content_types),
        accept=",".join((*form.content_types, *extensions)),
        size=wording.format_size(form.max_size),
        max_size=str(form.max_size),
        expires_at=expiry.isoformat(),
        expiry=f"{expiry.day} {expiry:%b %Y, %H:%M} UTC",
    )


async def _reply(exchange: Exchange, status: int, title: str, content: str, *more: Header) -> None:
    page = _render("page", {"content": content, "style": _read("page.css")}, title=title)
    style, script = _csp_hash("page.css"), _csp_hash("page.js")
    policy = (
        f"default-src 'none'; style-src {style}; script-src {script}; "
        "img-src data:; connect-src 'self'; form-action 'self'; base-uri 'none'"
    )
    if "/v1/upload/" in exchange.scope["path"]:  # an app may show a shared file in a frame
        policy += "; frame-ancestors 'none'"
    headers = [*_HEADERS, (b"content-security-policy", policy.encode()), *more]
    await exchange.reply(status, page.encode(), b"text/html; charset=utf-8", headers)


def _render(template: str, markup: dict[str, str] | None = None, /, **texts: str) -> str:
    """Fill in a template. `texts` are escaped, and `markup` is inserted as it is."""
    values = {name: escape(text) for name, text in texts.items()}
    return Template(_read(f"{template}.html")).substitute(values | (markup or {}))


@cache
def _read(name: str) -> str:
    return Path(__file__).with_name(name).read_text(encoding="utf-8")


@cache
def _csp_hash(name: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(_read(name).encode()).digest()).decode()}'"
