"""Builds replies that carry a file. Switches decide on ranges, validators and the length."""

import hashlib
import re
from email.utils import formatdate
from urllib.parse import unquote_plus

from gateway.sandbox.base.blobs import Blob
from gateway.sandbox.base.exchange import Exchange
from gateway.sandbox.base.replies import Reply
from gateway.sandbox.base.site import Site
from gateway.sandbox.base.switches import Switches

_RANGE = re.compile(r"bytes=([0-9]*)-([0-9]*)")
_FIXED_MTIME = 1_700_000_000


def file_reply(
    exchange: Exchange, content: Blob | bytes, content_type: str, switches: Switches
) -> Reply:
    size = content.size if isinstance(content, Blob) else len(content)
    reply = Reply(200, {"Content-Type": content_type}, b"", switches.send_content_length)
    if switches.send_etag:
        tag = content.sha256 if isinstance(content, Blob) else hashlib.sha256(content).hexdigest()
        reply.headers["ETag"] = f'"{tag[:32]}"'
    if switches.send_last_modified:
        changed = content.path.stat().st_mtime if isinstance(content, Blob) else _FIXED_MTIME
        reply.headers["Last-Modified"] = formatdate(changed, usegmt=True)
    span = range(size)
    if switches.honour_range:
        reply.headers["Accept-Ranges"] = "bytes"
        validators = reply.headers.get("ETag"), reply.headers.get("Last-Modified")
        unchanged = exchange.headers.get("If-Range") in (None, *validators)
        if "Range" in exchange.headers and unchanged:
            span = _requested_span(exchange.headers["Range"], size)
            if not span:
                return Reply(416, {"Content-Range": f"bytes */{size}"})
    # A range that covers the whole file is answered with 200, as Yii does.
    if len(span) < size:
        reply.status = 206
        reply.headers["Content-Range"] = f"bytes {span.start}-{span.stop - 1}/{size}"
    if isinstance(content, Blob):
        reply.body = content.stream(span.start, len(span))
    else:
        reply.body = content[span.start : span.stop]
    return reply


def _requested_span(header: str, size: int) -> range:
    match = _RANGE.fullmatch(header)
    first, last = match.groups() if match else ("", "")
    if first:
        return range(int(first), min(int(last) + 1, size) if last else size)
    return range(max(size - int(last or 0), 0), size)


def report_credentials(exchange: Exchange, site: Site) -> None:
    """Record a violation if a credential was sent to an image or storage host."""
    sent = " ".join([unquote_plus(exchange.raw_query), *exchange.headers.values()])
    if "Authorization" in exchange.headers or any(secret in sent for secret in site.secrets):
        site.violations.append(f"a credential was sent to the {exchange.listener} host")
